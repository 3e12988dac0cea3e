"""A logged config as a run again. It is data: it names no code, path or default of today."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from coverlab.core.errors import InputError
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.keys import takes_file
from coverlab.runner.config.spec import SECTIONS, RunSpec, flatten

# Through these SCIP would write or read a file, or load a library.
_SCIP_PATHS = re.compile(r"file|lib$|prefix|path|dir$")


def logged_spec(config: Any, content_of: Callable[[str], bytes]) -> RunSpec:
    """`content_of` gives the bytes of an input file from its SHA-256 hash."""
    problem, method = chosen_code(config)
    family = get_problem(problem)
    for section in ("problem", "method"):
        for name, value in config[section].items():
            if takes_file(family, family.method(method), f"{section}.{name}") and _has_path(value):
                raise InputError(
                    f"{section}.{name} is a path, and a logged config must identify files by "
                    "their hash. Use `coverlab solve` for a new run."
                )
    for key, value in flatten({"solver": config["solver"]}).items():
        if isinstance(value, str) and _SCIP_PATHS.search(key):
            raise InputError(
                f"{key} names a file, which is not allowed in a logged config. Remove the key."
            )
    files = {sha256: content_of(sha256) for sha256, _ in named_files(config)}
    spec, logged = RunSpec.from_config(config, files), flatten(config)
    for key, value in flatten(spec.config).items():
        if value is not None and logged.get(key) is None:
            raise InputError(
                f"The logged config lacks {key}, and today's default may not be the one it ran "
                "with. Add the key, or use the version that made the run."
            )
    return spec


def chosen_code(config: Any) -> tuple[str, str]:
    """The names of the family and the method, once the config has the shape of a logged one."""
    if not (isinstance(config, dict) and all(isinstance(config.get(s), dict) for s in SECTIONS)):
        raise InputError(
            f"A logged config must have the sections {', '.join(SECTIONS)}, and a seed."
        )
    for key in config.keys() - {*SECTIONS, "seed"}:
        raise InputError(f"A logged config cannot have the section {str(key)[:60]!r}. Remove it.")
    return str(config["problem"].get("name")), str(config["method"].get("name"))


def named_files(value: Any) -> Iterator[tuple[str, str]]:
    """The hash and the name of each input file in a config."""
    if isinstance(value, Mapping) and "sha256" in value:
        sha256, name = value["sha256"], value.get("file")
        if not (isinstance(name, str) and re.fullmatch("[0-9a-f]{64}", str(sha256))):
            raise InputError(
                "A logged config must give each file as its name and its SHA-256 hash."
            )
        yield sha256, name
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from named_files(item)


def _has_path(value: Any) -> bool:
    if isinstance(value, dict):
        return "sha256" not in value and any(map(_has_path, value.values()))
    return any(map(_has_path, value)) if isinstance(value, list) else isinstance(value, str)
