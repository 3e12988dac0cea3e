"""Finds the families: each package beside this module that defines `PROBLEM`."""

import functools
import importlib
import pkgutil
from pathlib import Path

from coverlab.errors import InputError, suggest
from coverlab.problems.base import Problem


@functools.cache
def problem_names() -> tuple[str, ...]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return tuple(sorted(module.name for module in modules if module.ispkg))


def get_problem(name: str) -> Problem:
    if name not in problem_names():
        raise InputError(f"There is no problem {name!r}. {suggest(name, problem_names())}")
    problem: Problem = importlib.import_module(f"{__package__}.{name}").PROBLEM
    return problem


@functools.cache
def problem_sources(name: str) -> tuple[bytes, ...]:
    """The source files that decide a family's answers: its own, and those that families share."""
    here = Path(__file__).parent
    folders = (here / name, here, here.parent / "mip", here.parent / "inputs")
    files = [file for folder in folders for file in sorted(folder.glob("*.py"))]
    files.append(here.parent / "context.py")
    return tuple(file.read_bytes() for file in files if not file.stem.endswith("plot"))
