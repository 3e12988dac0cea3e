"""SCIP's parameters, checked by SCIP itself, and the presets that set many of them at once."""

import difflib
import functools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

from coverlab.core.context import SolverValue
from coverlab.core.errors import InputError
from coverlab.core.streams import silenced_stderr

Emphasis = Literal[
    "benchmark", "counter", "cpsolver", "easycip", "feasibility", "hardlp", "numerics", "optimality"
]
Effort = Literal["off", "fast", "aggressive"]
# In the order in which they apply.
PRESETS = ("emphasis", "presolve", "heuristics", "separating")
# Through these Ipopt loads a shared library. Its options file can name one too.
LOADS_CODE = ("nlpi/ipopt/hsllib", "nlpi/ipopt/pardisolib", "nlpi/ipopt/optfile")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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


def apply_preset(model: Any, preset: str, choice: str) -> None:
    from pyscipopt import SCIP_PARAMEMPHASIS, SCIP_PARAMSETTING

    choices = SCIP_PARAMEMPHASIS if preset == "emphasis" else SCIP_PARAMSETTING
    getattr(model, f"set{preset.capitalize()}")(getattr(choices, choice.upper()))


def preset_params(choices: Mapping[str, str | None]) -> Mapping[str, SolverValue]:
    """The parameters that the presets change.

    Applied to a method's model, the presets themselves would also switch off its own callbacks.
    """
    chosen = tuple((preset, choices[preset]) for preset in PRESETS if choices.get(preset))
    return _changed_by(chosen) if chosen else {}


@functools.cache
def _changed_by(chosen: tuple[tuple[str, str], ...]) -> dict[str, SolverValue]:
    from pyscipopt import Model

    model, defaults = Model(), scip_defaults()
    for preset, choice in chosen:
        apply_preset(model, preset, choice)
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
