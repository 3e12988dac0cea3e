"""The keys of the grid family and of its methods."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from coverlab.core.problem import Params
from coverlab.coverage.family import FamilyParams, columns_key
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import Crs, Layer, SkipBlank, Spacing
from coverlab.inputs.maps.units import Length, magnitude

_MAX_CELLS = 1_000_000


class SensorType(Params):
    cost: float = Field(gt=0, le=1e12, description="The price of one sensor.")
    range: Length = Field(description="The distance at which its coverage is 0.")

    @field_validator("range")
    @classmethod
    def _within_limit(cls, length: float | str) -> float | str:
        if magnitude(length) > 1e12:
            raise ValueError("it should be at most 1e12")
        return length


_PUBLISHED = [SensorType(cost=cost, range=reach) for cost, reach in ((2, 2), (3, 4), (4, 6))]
_NAMED_TYPES = {"A": _PUBLISHED[:1], "B": _PUBLISHED[:2], "C": _PUBLISHED}


class GridParams(FamilyParams):
    size: int | None = Field(
        8, ge=1, description="The number of cells along each side of a square field."
    )
    width: int | None = Field(
        None, ge=1, description="The number of cells along x, instead of size."
    )
    height: int | None = Field(
        None, ge=1, description="The number of cells along y, instead of size."
    )
    types: Literal["A", "B", "C"] | list[SensorType] = Field(
        "C",
        description="The sensor types as a list of {cost, range}, or a published set: "
        "A is {2, 2}, B adds {3, 4}, C adds {4, 6}.",
    )
    demand: float = Field(
        1.0,
        ge=0,
        description="The coverage each cell needs, unless the field's table has a demand column.",
    )
    field: InputFile | None = Field(
        None,
        description="Table of cells, for a field of any shape: x, y, and optionally demand "
        "and allowed.",
    )
    columns: dict[str, str] | None = columns_key("demand=NEED", "demand", "allowed")
    skip_blank: SkipBlank = None
    crs: Crs = None
    layer: Layer = None
    spacing: Spacing = None

    @field_validator("types", mode="before")
    @classmethod
    def _read_types(cls, value: object) -> object:
        # One message of our own, where pydantic would give one for each member of the union.
        if isinstance(value, str) and value.upper() in _NAMED_TYPES:
            return value.upper()
        if not isinstance(value, list | tuple) or not value:
            raise ValueError("expected A, B, C or a list such as [{cost:2,range:2.5}]")
        return [_read_type(index, entry) for index, entry in enumerate(value)]

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if self.field is None:
            self._resolve_sides()
        else:
            self._clear("size", "width", "height")
        self._settle_file_keys("field")
        return self

    def _resolve_sides(self) -> None:
        width, height = self.sides()
        if not width or not height:
            raise ValueError("give problem.size, or width and height, or a field table")
        if width * height > _MAX_CELLS:
            raise ValueError(
                f"{width} × {height} is more than {_MAX_CELLS:,} cells; "
                "lower problem.size, or width and height"
            )
        if self.width or self.height:
            self._set(size=None, width=width, height=height)

    def sensor_types(self) -> list[SensorType]:
        return _NAMED_TYPES[self.types] if isinstance(self.types, str) else self.types

    def sides(self) -> tuple[int, int]:
        """The width and height of a generated field."""
        return self.width or self.size or 0, self.height or self.size or 0


class BranchCutParams(Params):
    cuts: bool = Field(True, description="Add Gomory, cover and GUB cover cuts.")
    isomorphism: bool = Field(
        True, description="Prune nodes that are symmetric to an earlier node."
    )


def _read_type(index: int, entry: object) -> SensorType:
    try:
        return SensorType.model_validate(entry)
    except ValueError:
        raise ValueError(
            f"type {index} must have just a cost and a range, both above 0 and at most 1e12, "
            "as in {cost:2,range:2.5} or {cost:2,range:25m}"
        ) from None
