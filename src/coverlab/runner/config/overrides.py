"""Reads axes as users write them: `key=value` in Hydra's grammar, or a mapping of keys."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Glob, IntervalSweep, RangeSweep
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coverlab.core.errors import InputError
from coverlab.plugins.registry import key_syntax
from coverlab.runner.config.axes import Axis, Grid, Interval, Pattern, Unset, refuse_too_many
from coverlab.runner.config.composition.hydra_internals import parse_value
from coverlab.runner.config.composition.interpolation import MISSING
from coverlab.runner.config.keys import RUN_KEYS
from coverlab.runner.config.spec import SECTIONS

# Keys are split off here because Hydra's grammar has no place for the slashes in SCIP's names.
_KEY = r"[A-Za-z_][\w./@-]*"
_OVERRIDE = re.compile(rf"(\+{{0,2}}{_KEY}(?:\s*,\s*\+{{0,2}}{_KEY})*)=(.*)", re.DOTALL)
_DELETION = re.compile(rf"~({_KEY})(?:=(.*))?", re.DOTALL)
_SYNTAX = re.compile(
    r"""^\s*[\[{'"]|^\s*\w+\(.*\)\s*$|^\s*(range|choice|glob|(int\()?interval|tag)\(""", re.DOTALL
)
_INNERMOST = re.compile(r"\$\{[^{}]*\}")
_HELD = re.compile(r"__held(\d+)__")
_SCIP = "solver.params."
_NESTED = (*SECTIONS, "solver.params")
_SWEEP_FUNCTION = re.compile(
    r"\s*((int|float)\(\s*|tag\((\s*\w+\s*,)+\s*)*(range|choice|glob|interval|sort|shuffle)\("
)


def parse_override(text: str) -> Axis:
    if deletion := _DELETION.fullmatch(text):
        key = plain_key(deletion[1])
        expected = parse_values(key, deletion[2])[0] if deletion[2] else None
        return Axis.single(key, [Unset(expected)])
    match = _OVERRIDE.fullmatch(text)
    if not match:
        raise InputError(f"Cannot read {text!r}. Write key=value, as in problem.n_sites=50,100.")
    if named := re.search(r"\b(problem|method)\.name$", match[1]):
        raise InputError(f"Choose a {named[1]} with {named[1]}={match[2]}, which sets its name.")
    keys = [plain_key(key) for key in match[1].split(",")]
    if len(keys) > 1 and match[2].lstrip().startswith("glob("):
        globs = re.split(r",\s*(?=glob\()", match[2])
        values: Sequence[Any] = [[parse_values(match[1], each)[0] for each in globs]]
    else:
        values = parse_values(",".join(keys), match[2])
    return replace(_axis_of(keys, values), adds=text.startswith("+"))


def plain_key(key: str) -> str:
    """One spelling for each key, so that a later value replaces an earlier one."""
    key = key.strip().lstrip("+").removeprefix("hydra.sweeper.params.")
    if key.startswith(_SCIP):
        return _SCIP + key.removeprefix(_SCIP).replace(".", "/")
    return key.removesuffix(".name") if key in ("problem.name", "method.name") else key


def parse_values(key: str, text: str) -> Sequence[Any]:
    parts = key.split(".")
    outer = ".".join(parts[:2])
    if parts[2:] and key_syntax(outer).names and not text.startswith(("'", '"', "${")):
        return text.split(",")
    if key_syntax(outer).is_one_value(text):
        return [text]
    try:
        value, sweep = parse_value(text)
    except HydraException as error:
        return _beyond_the_grammar(key, text, error)
    if isinstance(value, IntervalSweep):
        return [_interval(key, text, value)]
    if isinstance(value, RangeSweep):
        return _range(key, text, value.start, value.stop, value.step)
    if isinstance(value, Glob):
        return [Pattern(tuple(value.include), tuple(value.exclude))]
    return [_plain(item) for item in (sweep() if sweep else [value])]


def parse_grid(entries: Any, origin: Path | None = None) -> Grid:
    """A list is an axis, and keys joined by commas take a list of rows."""
    if not isinstance(entries, Mapping):
        raise InputError(f"a grid must map keys to values, but one is {str(entries)[:60]!r}.")
    composed = OmegaConf.is_config(entries)  # by a Hydra application, with keys of its own
    grid = [
        replace(grid_axis(key, value), origin=origin, adds=composed or key.startswith("+"))
        for key, value in (_application_keys(entries) if composed else dotted(entries))
    ]
    keys = [key for axis in grid for key in axis.keys]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice in one grid. Remove one.")
    return grid


def dotted(entries: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in entries.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and _is_nested(key):
            yield from dotted(value, f"{key}.")
        else:
            yield key, value


def grid_axis(key: str, value: Any) -> Axis:
    keys = [plain_key(part) for part in key.split(",")]
    if key.startswith("~"):
        return parse_override(key)
    if len(keys) == 1:
        if isinstance(value, str) and _SWEEP_FUNCTION.match(value):
            return _axis_of(keys, parse_values(key, value))
        is_axis = isinstance(value, list | range) and not _are_entries(keys[0], value)
        return _axis_of(keys, value if is_axis else [value])
    words = value if isinstance(value, list) else [value]
    if words and all(isinstance(word, str) and word.startswith("glob(") for word in words):
        return parse_override(f"{key}={','.join(words)}")
    return _axis_of(keys, value if isinstance(value, list) else [])


def _axis_of(keys: Sequence[str], values: Sequence[Any]) -> Axis:
    """Several keys take a row for each value. So do the keys of a mapping for a whole section."""
    if keys[0] in SECTIONS and len(keys) == 1 and any(isinstance(v, dict) for v in values):
        if not all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values):
            raise InputError(f"The mappings for {keys[0]} must all have the same keys.")
        inner = tuple(plain_key(f"{keys[0]}.{name}") for name in values[0])
        return Axis(inner, [tuple(value[name] for name in values[0]) for value in values])
    if len(keys) == 1:
        return Axis.single(keys[0], values)
    for row in values or [None]:
        if not (isinstance(row, list | tuple) and len(row) == len(keys)):
            raise InputError(
                f"{', '.join(keys)} needs rows of {len(keys)} values each, but has {row!r}."
            )
    return Axis(tuple(keys), [tuple(row) for row in values])


def _beyond_the_grammar(key: str, text: str, error: Exception) -> Sequence[Any]:
    """What Hydra wants quoted: nested interpolations, and file names with accents or brackets."""
    if re.match(r"\s*range\(.*\$\{", text):
        raise InputError(
            f"{key}={text}: range() needs numbers. It can refer to other keys only under "
            "hydra.sweeper.params."
        ) from None
    if _INNERMOST.search(text):
        held: list[str] = []

        def hold(match: re.Match[str]) -> str:
            held.append(_restored(match[0], held))
            return f"__held{len(held) - 1}__"

        while _INNERMOST.search(text):
            text = _INNERMOST.sub(hold, text)
        try:
            return [_restored(value, held) for value in parse_values(key, text)]
        except InputError as inner:
            raise InputError(_restored(str(inner), held)) from None
    if pattern := re.fullmatch(r"\s*glob\(([^,]+)\)\s*", text):
        return [Pattern((pattern[1].strip(),))]
    if not _SYNTAX.search(text):
        return text.split(",")
    cause = str(error).splitlines()[0]
    raise InputError(f"Cannot read {key}={text}: {cause}. Check brackets and quotes.") from None


def _restored(value: Any, held: Sequence[str]) -> Any:
    if isinstance(value, Pattern):
        return Pattern(_restored(value.include, held), _restored(value.exclude, held))
    if isinstance(value, list | tuple):
        return type(value)(_restored(item, held) for item in value)
    if isinstance(value, dict):
        return {name: _restored(item, held) for name, item in value.items()}
    return _HELD.sub(lambda match: held[int(match[1])], value) if isinstance(value, str) else value


def _interval(key: str, text: str, sweep: Any) -> Interval:
    low, high, log = sweep.start, sweep.end, "log" in sweep.tags
    if not (math.isfinite(high - low) and low < high):
        raise InputError(f"{key}={text} needs two finite ends, with the lower one first.")
    if log and low <= 0:
        raise InputError(f"{key}={text}: a log scale needs a lower end above 0.")
    if others := sweep.tags - {"log"}:
        raise InputError(
            f"{key}={text}: there is no tag {min(others)!r}. The only supported tag is log."
        )
    return Interval(low, high, isinstance(low, int), log)


def _range(key: str, text: str, *numbers: Any) -> list[Any]:
    """Counts before it lists, and steps in decimals so that 0.1 + 0.2 is 0.3."""
    if not all(map(math.isfinite, numbers)) or numbers[2] == 0:
        raise InputError(f"{key}={text} never ends. Give finite ends and a step other than 0.")
    start, stop, step = (Decimal(str(number)) for number in numbers)
    count = math.ceil((stop - start) / step)
    if count <= 0:
        raise InputError(
            f"{key}={text} is empty. Write range(start, stop, step), where stop is not included."
        )
    refuse_too_many(count)
    if all(isinstance(number, int) for number in numbers):
        return list(range(int(start), int(stop), int(step)))
    return [float(start + index * step) for index in range(count)]


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return getattr(value, "text", value)  # a quoted string


def _is_nested(key: str) -> bool:
    return key in _NESTED or key.startswith("solver.params.") or key_syntax(key).names


def _are_entries(key: str, values: Sequence[Any]) -> bool:
    """One entry of a key's list is no value of that key, so several cannot be meant as a sweep."""
    entries = (isinstance(own, Mapping) and key_syntax(key).is_entry(own) for own in values)
    return bool(values) and all(entries)


def _application_keys(config: Any) -> Iterator[tuple[str, Any]]:
    """Its own resolvers give the values, and its lists are values too, not axes."""
    written: Any = OmegaConf.to_container(config)
    for name in (name for name in written if name != "hydra"):
        try:
            value = MISSING if written[name] == MISSING else config[name]
            if OmegaConf.is_config(value):
                value = OmegaConf.to_container(value, resolve=True)
        except OmegaConfBaseException as error:
            if name in RUN_KEYS:
                cause = str(error).splitlines()[0].rstrip(".")
                raise InputError(f"{error.full_key}: {cause}.") from None
            value = written[name]
        for key, inner in dotted({name: value}):
            yield key, [inner] if isinstance(inner, list) else inner
