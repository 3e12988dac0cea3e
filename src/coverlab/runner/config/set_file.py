"""Reads a SCIP settings file as solver keys, so that a run's id and config hold its values."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from coverlab.core.context import SolverValue
from coverlab.core.errors import InputError, suggest
from coverlab.inputs.files import InputFile
from coverlab.inputs.text import decode
from coverlab.runner.config import scip_params
from coverlab.runner.config.scip_params import Effort, Emphasis, scip_defaults, scip_value

_MOST_FAULTS = 20
_PARAMETER = re.compile(r'([^\s=]+)\s*=\s*(?:"([^"]*)"|([^\s#"]+))(\s+fix)?\s*(#.*)?')
_PRESET = re.compile(r"emphasis\s*:\s*(?:(heuristics|presolving|separating)\s+)?(\w+)\s*(#.*)?")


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
    implied = {**defaults, **scip_params.preset_params(presets)}
    params = {
        name: value
        for name, value in _played(lines).items()
        if not _same(value, implied[name]) or (name in written and not is_dump)
    }
    return SetFile(presets, params, is_dump)


def _played(lines: Sequence[_Line]) -> dict[str, SolverValue]:
    """All parameters after the last line. Presets add up, in the file's order."""
    from pyscipopt import Model

    model = Model()
    for line in lines:
        if line.is_preset:
            scip_params.apply_preset(model, line.name, str(line.value))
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
