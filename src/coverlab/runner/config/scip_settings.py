"""SCIP's parameters, its presets and its settings files, all checked by SCIP itself.

A settings file is read as solver keys, so that a run's id and config hold its values.
"""

import difflib
import functools
import math
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

from coverlab.core.context import SolverValue
from coverlab.core.errors import InputError, suggest
from coverlab.core.streams import silenced_stderr
from coverlab.inputs.files import InputFile, decode

Emphasis = Literal[
    "benchmark", "counter", "cpsolver", "easycip", "feasibility", "hardlp", "numerics", "optimality"
]
Effort = Literal["off", "fast", "aggressive"]
# In the order in which they apply.
PRESETS = ("emphasis", "presolve", "heuristics", "separating")
# Through these Ipopt loads a shared library. Its options file can name one too.
LOADS_CODE = ("nlpi/ipopt/hsllib", "nlpi/ipopt/pardisolib", "nlpi/ipopt/optfile")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MOST_FAULTS = 20
_PARAMETER = re.compile(r'([^\s=]+)\s*=\s*(?:"([^"]*)"|([^\s#"]+))(\s+fix)?\s*(#.*)?')
_PRESET = re.compile(r"emphasis\s*:\s*(?:(heuristics|presolving|separating)\s+)?(\w+)\s*(#.*)?")


def scip_defaults() -> Mapping[str, SolverValue]:
    return _scip()[1]


def scip_value(name: str, value: SolverValue) -> SolverValue:
    """The value in the parameter's own type, if SCIP takes it."""
    model, defaults = _scip()
    if name not in defaults:
        raise InputError(f"SCIP has no parameter {name[:80]!r}. {_nearest(name)}")
    kind = type(defaults[name])
    if isinstance(value, str) and kind is not str:
        value = _from_text(value, kind)
    if kind is float and type(value) is int:
        value = float(value)
    elif kind in (int, bool) and not isinstance(value, str) and math.isfinite(value):
        value = kind(value) if kind(value) == value else value
    if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(
            f"SCIP's {name} needs a value of the same type as its default, {defaults[name]!r}."
        )
    try:
        with silenced_stderr():
            model.setParam(name, value)
    except (ValueError, OverflowError, TypeError):
        raise InputError(f"{value!r} is out of range for SCIP's {name}.") from None
    return value


def preset_params(choices: Mapping[str, str | None]) -> Mapping[str, SolverValue]:
    """The parameters that the presets change.

    Applied to a method's model, the presets themselves would also switch off its own callbacks.
    """
    chosen = tuple((preset, choices[preset]) for preset in PRESETS if choices.get(preset))
    return _changed_by(chosen) if chosen else {}


@dataclass(frozen=True)
class SetFile:
    """`is_dump` says that the file lists most of SCIP's parameters, of which the changed count."""

    presets: dict[str, str]
    params: dict[str, SolverValue]
    is_dump: bool


@dataclass(frozen=True)
class _Line:
    name: str
    value: SolverValue
    is_preset: bool = False


def read_set_file(file: InputFile) -> SetFile:
    lines, defaults = _lines(file), scip_defaults()
    presets = {line.name: str(line.value) for line in lines if line.is_preset}
    presets = {name: choice for name, choice in presets.items() if choice != "default"}
    written = {line.name for line in lines if not line.is_preset}
    # Defaults written out would overrule limits.gap, solver.seed and each method's own settings.
    is_dump = 2 * len(written) > len(defaults)
    implied = {**defaults, **preset_params(presets)}
    params = {
        name: value
        for name, value in _played(lines).items()
        if not _same(value, implied[name]) or (name in written and not is_dump)
    }
    return SetFile(presets, params, is_dump)


def _apply_preset(model: Any, preset: str, choice: str) -> None:
    from pyscipopt import SCIP_PARAMEMPHASIS, SCIP_PARAMSETTING

    choices = SCIP_PARAMEMPHASIS if preset == "emphasis" else SCIP_PARAMSETTING
    getattr(model, f"set{preset.capitalize()}")(getattr(choices, choice.upper()))


@functools.cache
def _changed_by(chosen: tuple[tuple[str, str], ...]) -> dict[str, SolverValue]:
    from pyscipopt import Model

    model, defaults = Model(), scip_defaults()
    for preset, choice in chosen:
        _apply_preset(model, preset, choice)
    return {name: value for name, value in model.getParams().items() if value != defaults[name]}


@functools.cache
def _scip() -> tuple[Any, dict[str, SolverValue]]:
    from pyscipopt import Model

    model = Model()
    return model, model.getParams()


def _from_text(text: str, kind: type) -> SolverValue:
    if kind is bool:
        return _TRUTH.get(text.lower(), text)
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _nearest(name: str) -> str:
    names, parts = scip_defaults(), name.lower().split("/")
    # These are commands of SCIP's shell, which people remember as parameters.
    if "emphasis" in parts or (len(parts) == 1 and parts[0] in (*PRESETS, "presolving")):
        preset = parts[0].replace("presolving", "presolve")
        return f"Did you mean the key solver.{preset if preset in PRESETS else 'emphasis'}?"
    same_end = sorted((known for known in names if known.endswith(f"/{name}")), key=len)
    nearest = same_end[:3] or difflib.get_close_matches(name.lower()[:80], names, 3, cutoff=0)
    if not (same_end or difflib.get_close_matches(name.lower()[:80], nearest)):
        return f"The most similar names are {', '.join(nearest)}."
    others = f" Other similar names: {', '.join(nearest[1:])}." if nearest[1:] else ""
    return f"Did you mean {nearest[0]}?{others}"


def _played(lines: Sequence[_Line]) -> dict[str, SolverValue]:
    """All parameters after the last line. Presets add up, in the file's order."""
    from pyscipopt import Model

    model = Model()
    for line in lines:
        if line.is_preset:
            _apply_preset(model, line.name, str(line.value))
        else:
            model.setParam(line.name, line.value)
    return dict(model.getParams())


def _lines(file: InputFile) -> list[_Line]:
    lines: list[_Line] = []
    faults: dict[int, InputError] = {}
    for number, text in enumerate(decode(file.data, file.name).split("\n"), start=1):
        if text.strip() and not text.lstrip().startswith("#") and len(faults) < _MOST_FAULTS:
            try:
                line = _line(text.strip())
                if line.is_preset and lines and not lines[-1].is_preset:
                    raise InputError("an emphasis must come before all parameters, as in SCIP.")
                lines.append(line)
            except InputError as error:
                faults[number] = error
    if faults:  # a file from another version of SCIP often has several
        first, *others = faults
        more = f" Also check line {', '.join(map(str, others))}." if others else ""
        raise InputError(f"{file.name}, line {first}: {faults[first]}{more}")
    return lines


def _line(text: str) -> _Line:
    if match := _PRESET.fullmatch(text):
        preset = (match[1] or "emphasis").replace("presolving", "presolve")
        choices = ["default", *get_args(Effort if match[1] else Emphasis)]
        if match[2] not in choices:
            raise InputError(f"there is no such emphasis. {suggest(match[2], choices)}")
        return _Line(preset, match[2], is_preset=True)
    if not (match := _PARAMETER.fullmatch(text)):
        raise InputError(
            f"cannot read {text[:60]!r}. Write name = value, as in limits/nodes = 1000, or a "
            "preset, as in `emphasis: numerics` or `emphasis: heuristics off`."
        )
    value: SolverValue = match[2] if match[3] is None else match[3]
    if value == f"{sys.float_info.max:.15g}":  # as SCIP writes it, rounded up to infinity
        value = sys.float_info.max
    return _Line(match[1], scip_value(match[1], value))


def _same(value: SolverValue, other: SolverValue) -> bool:
    """SCIP writes 15 digits."""
    return f"{value:.15g}" == f"{other:.15g}" if isinstance(value, float) else value == other
