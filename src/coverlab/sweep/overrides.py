"""Reads `key=value` in Hydra's override grammar as an axis."""

import functools
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from coverlab.errors import InputError
from coverlab.problems.registry import get_problem, problem_names
from coverlab.sweep.axes import Axis, refuse_too_many

# Keys are split off here because Hydra's grammar has no place for the slashes in SCIP's names.
_OVERRIDE = re.compile(r"\+{0,2}([A-Za-z_][\w./-]*)=(.*)", re.DOTALL)
_DELETION = re.compile(r"~([A-Za-z_][\w./-]*)")
_SYNTAX = re.compile(r"""^\s*[\[{'"]|^\s*\w+\(.*\)\s*$|^\s*(range|choice|glob)\(""", re.DOTALL)


def parse_override(text: str) -> Axis:
    if deletion := _DELETION.fullmatch(text):
        return Axis.single(deletion[1], [None])
    match = _OVERRIDE.fullmatch(text)
    if not match:
        raise InputError(f"Cannot read {text!r}. Write key=value, as in problem.n_sites=50,100.")
    return Axis.single(match[1], parse_values(match[1], match[2]))


def parse_values(key: str, text: str) -> Sequence[Any]:
    from hydra.core.override_parser.types import Glob, IntervalSweep, RangeSweep
    from hydra.errors import HydraException

    if "${" in text:
        raise InputError(f"{key}={text}: interpolation is not supported. Give the value itself.")
    if key.startswith("problem.columns.") and not text.startswith(("'", '"')):
        return text.split(",")  # a column may be named 2020, or Pop(2020)
    try:
        parsed = _parser().parse_override(f"key={text}")
    except HydraException as error:
        if not _SYNTAX.search(text):
            # Plain words that Hydra wants quoted, such as file names with accents or brackets.
            return text.split(",")
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {key}={text}: {cause}. Check brackets and quotes.") from None
    value = parsed._value
    if isinstance(value, IntervalSweep):
        raise InputError(f"{key}={text} has no list of values. Use range() or commas.")
    if isinstance(value, RangeSweep):
        return _range(key, text, value.start, value.stop, value.step)
    if isinstance(value, Glob):
        return list(value.filter(_choices(key)))
    return [
        _plain(item)
        for item in (parsed.sweep_iterator() if parsed.is_sweep_override() else [value])
    ]


@functools.cache
def _parser() -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create()


def _range(key: str, text: str, *numbers: Any) -> list[Any]:
    """Counts before it lists, and steps in decimals so that 0.1 + 0.2 is 0.3."""
    if not all(map(math.isfinite, numbers)) or numbers[2] == 0:
        raise InputError(f"{key}={text} never ends. Give finite ends and a step other than 0.")
    start, stop, step = (Decimal(str(number)) for number in numbers)
    count = math.ceil((stop - start) / step)
    if count <= 0:
        raise InputError(f"{key}={text} is empty. Write range(start, stop, step), stop left out.")
    refuse_too_many(count)
    if all(isinstance(number, int) for number in numbers):
        return list(range(int(start), int(stop), int(step)))
    return [float(start + index * step) for index in range(count)]


def _choices(key: str) -> list[str]:
    if key == "problem":
        return list(problem_names())
    if key == "method":
        methods = (method for name in problem_names() for method in get_problem(name).methods)
        return list(dict.fromkeys(method.name for method in methods))
    raise InputError(f"{key}: glob() chooses among problems or methods only. List the values.")


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return getattr(value, "text", value)  # a quoted string
