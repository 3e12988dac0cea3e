"""Lengths that may carry a unit, as 500m does, and the unit in which distances are measured."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator

from coverlab.core.errors import InputError
from coverlab.inputs.maps.systems import System

# A unit's symbol, its length in metres, and its other spellings.
_UNITS = {
    "metres": ("m", 1.0, "met(er|re)s?"),
    "kilometres": ("km", 1000.0, "kilomet(er|re)s?"),
    "centimetres": ("cm", 0.01, "centimet(er|re)s?"),
    "millimetres": ("mm", 0.001, "millimet(er|re)s?"),
    "feet": ("ft", 0.3048, "feet|foot|ftus|usft"),
    "inches": ("in", 0.0254, "inch(es)?"),
    "yards": ("yd", 0.9144, "yards?"),
    "miles": ("mi", 1609.344, "miles?"),
    "nautical miles": ("nmi", 1852.0, "nm"),
}
METRES = {name: metres for name, (_, metres, _) in _UNITS.items()}
SPELLINGS = [(f"{own}|{others}", name, metres) for name, (own, metres, others) in _UNITS.items()]
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d]+)\.?", re.DOTALL)
LONGEST = 1e150  # beyond it the squares in a distance overflow
_SAME_UNIT = 1e-5  # which joins the US survey foot to the foot


def unit_named(word: str) -> str | None:
    names = (name for own, name, _ in SPELLINGS if re.fullmatch(own, word, re.IGNORECASE))
    return next(names, None)


def split_unit(text: str) -> tuple[str, str | None]:
    """The number, and the name of the unit that follows it, if one does."""
    found = _WITH_UNIT.fullmatch(text.strip())
    return (found[1], unit) if found and (unit := unit_named(found[2])) else (text, None)


def read_length(value: Any, least: float | None = None, *, zero: bool = False) -> float | str:
    """A bare number, or text in one spelling: 500 M and 500.0m are 500m, and so one run."""
    text, unit = split_unit(value) if isinstance(value, str) else (value, None)
    try:
        number = math.nan if isinstance(value, bool) else float(text)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) <= LONGEST:
        symbols = ", ".join(symbol for symbol, *_ in _UNITS.values())
        raise ValueError(f"expected a length such as 500m or 0.5km, in {symbols}, or a bare number")
    if least is not None and not (number > least or (zero and number == least)):
        raise ValueError(f"expected a length {'of at least' if zero else 'above'} {least:g}")
    return number if unit is None else _spelt(number, unit)


Length = Annotated[float | str, BeforeValidator(lambda value: read_length(value, 0))]
Distance = Annotated[float | str, BeforeValidator(lambda value: read_length(value, 0, zero=True))]
Height = Annotated[float | str, BeforeValidator(lambda value: read_length(value))]


def magnitude(length: float | str) -> float:
    """In metres if it has a unit. By way of decimals, 1.1km is exactly 1100m."""
    if not isinstance(length, str):
        return length
    number, unit = split_unit(length)
    return float(Decimal(number) * Decimal(str(METRES[unit or ""])))


def is_metric(system: System | None) -> bool:
    """Whether a bare number is beyond doubt, as it also is in a plane with no system."""
    return system is None or system.metres == 1


def written_length(value: float, system: System | None) -> float | str:
    """A key's value that `Unit.length` turns back into this one, with files in that system."""
    if system is None or is_metric(system):
        return value
    if math.isclose(system.metres, METRES["feet"], rel_tol=_SAME_UNIT):
        return _spelt(value, "feet")
    return _spelt(value * system.metres, "metres")


def _spelt(number: float, unit: str) -> str:
    return repr(number).removesuffix(".0") + _UNITS[unit][0]


@dataclass(frozen=True)
class Unit:
    """The unit in which distances are measured.

    `metres` is its length, if that is known, and otherwise `remedy` says how to make it known.
    `foreign` is a file whose system is not in metres, which puts bare numbers in doubt.
    """

    metres: float | None = None
    remedy: str = "A generated instance has none."
    foreign: tuple[str, System] | None = None

    def length(self, length: float | str, key: str, template: str | None = None) -> float:
        """The value of `key` in this unit. `template` is how to set it, with {} for the value."""
        template = template or f"{key}={{}}"
        if not isinstance(length, str):
            if self.foreign and length:
                name, system = self.foreign
                choices = (_spelt(length, "metres"), written_length(length, system))
                raise InputError(
                    f"{key} is {length:.15g} with no unit, and {name} is in {system.unit}, the "
                    f"unit of {system}. Give the unit, as in "
                    f"{' or '.join(map(template.format, choices))}."
                )
            return length
        if self.metres is None:
            raise InputError(
                f"{key} is {length}, but the unit of the coordinates or distances is not known. "
                f"{self.remedy} To use their own unit, give a bare number, as in "
                f"{template.format(split_unit(length)[0])}."
            )
        number, unit = split_unit(length)
        return float(number) if self.is_same(unit or "") else magnitude(length) / self.metres

    def height(self, length: float | str | None) -> float | None:
        return None if length is None else self.length(length, "problem.height")

    def type_range(self, length: float | str) -> float:
        return self.length(length, "A range in problem.types", "range:{}")

    def conversions(self, lengths: Sequence[float | str]) -> str:
        """For the end of a line, where an answer's numbers are not in metres."""
        written = [own for own in dict.fromkeys(lengths) if isinstance(own, str)][:5]
        if self.metres in (None, 1) or not written:
            return ""
        return "; " + ", ".join(f"{own} is {self.length(own, ''):,.8g}" for own in written)

    def is_same(self, unit: str) -> bool:
        return math.isclose(METRES[unit], self.metres or 0, rel_tol=_SAME_UNIT)
