"""One entry of problem.types: a model of sensor, its price and the ways in which it can face."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from coverlab.core.errors import InputError, complaint, suggest
from coverlab.core.problem import Params
from coverlab.coverage.geometry.field_of_view import View
from coverlab.inputs.maps.units import Length, Unit, magnitude

MAX_AMOUNT = 1e15
EXAMPLE = "'problem.types=[{name:dome,cost:400,range:25m}]'"
_MOST_TYPES, _MOST_PANS, _MOST_TILTS = 100, 360, 10


class SensorType(Params):
    cost: float = Field(ge=0, le=MAX_AMOUNT)
    range: Length
    name: str | None = Field(None, min_length=1, max_length=60)
    field_of_view: float | None = Field(None, ge=0.001, le=360)
    pans: int | list[float] | None = None
    vertical_field_of_view: float | None = Field(None, ge=0.001, le=180)
    tilts: int | list[float] | None = None
    limit: int | None = Field(None, ge=0, le=10**9)

    @field_validator("pans", "tilts", mode="before")
    @classmethod
    def _read_angles(cls, value: Any, info: ValidationInfo) -> Any:
        most, steepest = (_MOST_PANS, 360) if info.field_name == "pans" else (_MOST_TILTS, 90)
        if value is None or (type(value) is int and 1 <= value <= most):
            return value
        angles = list(value) if isinstance(value, list | tuple) else []
        numbers = all(type(angle) in (int, float) and abs(angle) <= steepest for angle in angles)
        if not (numbers and 1 <= len(angles) <= _MOST_PANS):
            raise ValueError(
                f"expected a count from 1 to {most}, or a list of degrees from -{steepest} to "
                f"{steepest} such as [0,45]"
            )
        return sorted({angle % 360 if steepest == 360 else angle for angle in angles})

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str | None) -> str | None:
        if name is not None and not (name.strip() and name.isprintable()):
            raise ValueError("expected printable text")
        return name

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if self.reach > MAX_AMOUNT:
            raise ValueError("its range should be at most 1e15")
        if self.tilts is not None and self.vertical_field_of_view is None:
            raise ValueError("tilts need a vertical_field_of_view")
        if self.field_of_view == 360:  # one run, whether or not the default is written out
            vars(self)["field_of_view"] = None
        return self

    @property
    def reach(self) -> float:
        """The range as a number. An instance's types have it in the unit of its distances."""
        return magnitude(self.range)

    def in_unit(self, unit: Unit) -> Self:
        return self.model_copy(update={"range": unit.type_range(self.range)})

    @property
    def bearings(self) -> list[float | None]:
        """With p pans, view k starts where sector k of p does: 360k/p anticlockwise from east."""
        if self.field_of_view is None:
            return [None]
        if isinstance(self.pans, list):
            return list(self.pans)
        count = self.pans or min(math.ceil(round(360 / self.field_of_view, 6)), _MOST_PANS)
        middles = (360 * pan / count + self.field_of_view / 2 for pan in range(count))
        return [round((90 - middle) % 360, 12) % 360 for middle in middles]

    @property
    def tilt_angles(self) -> list[float | None]:
        """A count of tilts runs evenly from level to straight down."""
        if self.vertical_field_of_view is None:
            return [None]
        if isinstance(self.tilts, list):
            return list(self.tilts)
        count = self.tilts or 1
        return [90 * tilt / max(count - 1, 1) for tilt in range(count)]

    def view(self, bearing: float | None, tilt: float | None, *, flat: bool = False) -> View:
        angle, vertical = self.field_of_view or 360, self.vertical_field_of_view
        return View(self.reach, angle, bearing, vertical, tilt, flat)


def read_types(value: object) -> list[SensorType] | None:
    """With one message that names the type and its key, where pydantic would list them all."""
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_TYPES:
        raise InputError(f"problem.types must list 1 to {_MOST_TYPES} types, as in {EXAMPLE}.")
    types = [_read_type(index, entry) for index, entry in enumerate(value)]
    names = [name.strip().casefold() for name in type_names(types)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"problem.types has two types named {name!r}. Rename one.")
    return types


def type_names(types: list[SensorType]) -> list[str]:
    return [kind.name or str(index) for index, kind in enumerate(types)]


def _read_type(index: int, entry: object) -> SensorType:
    if isinstance(entry, SensorType):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"problem.types: type {index} must be written as in {EXAMPLE}.")
    try:
        return SensorType.model_validate(dict(entry))
    except ValidationError as error:
        name = f" ({str(entry['name'])[:60]})" if entry.get("name") else ""
        message = f"problem.types: type {index}{name} {_describe_fault(error, entry)}"
        raise InputError(message.encode(errors="replace").decode()) from None


def _describe_fault(error: ValidationError, entry: Mapping[str, Any]) -> str:
    """An unknown key comes first, since a misspelling also leaves the right key missing."""
    faults = error.errors()
    fault = next((own for own in faults if own["type"] == "extra_forbidden"), faults[0])
    key = str((fault["loc"] or [""])[0])
    if fault["type"] == "extra_forbidden":
        return f"has no key {key!r}. {suggest(key, SensorType.model_fields)}"
    if fault["type"] == "missing":
        return f"needs a {key}."
    cause = complaint(fault)
    return f"has {key}={str(entry[key])[:60]}: {cause}." if key else f"is invalid: {cause}."
