"""The config keys of the line family."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from coverlab.core.problem import Params
from coverlab.coverage.family import FamilyParams
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import Layer

# Within this range no product that a method forms can overflow.
SMALLEST, LARGEST = 1e-30, 1e30
ROLES = ("fixed_cost", "quadratic_cost", "max_diameter", "id")

Nlp = Literal["primal_dual", "predictor_corrector", "improved"]


class LineParams(FamilyParams):
    sites: InputFile | None = Field(
        None,
        description="Table of sensors: fixed_cost, quadratic_cost, optionally max_diameter and id.",
    )
    columns: dict[str, str] | None = Field(
        None, description="Your own column names, as in problem.columns.fixed_cost=price."
    )
    layer: Layer = None
    n_sites: int | None = Field(
        10, ge=1, le=10**8, description="The number of sensors to generate."
    )
    costs: Literal["low", "high", "partition"] | None = Field(
        "low",
        description="What to generate: low or high fixed costs, or partition, where all "
        "sensors have the same lowest cost per unit of length.",
    )
    length: float = Field(1.0, gt=0, description="The length of the segment.")
    max_diameter: float | None = Field(
        None,
        gt=0,
        description="An upper limit on every diameter, in addition to the limits in the table.",
    )

    @field_validator("n_sites", "costs")
    @classmethod
    def _only_without_a_table(cls, value: Any, info: ValidationInfo) -> Any:
        if "sites" not in info.data or info.data["sites"] is not None:
            return None
        if value is None:
            raise ValueError("needs a value unless problem.sites names a table")
        return value

    @field_validator("length", "max_diameter")
    @classmethod
    def _within_range(cls, value: float | None) -> float | None:
        if value is not None and not SMALLEST <= value <= LARGEST:
            raise ValueError(f"must lie between {SMALLEST:g} and {LARGEST:g}; change the unit")
        return value

    @field_validator("columns")
    @classmethod
    def _none_when_empty(cls, value: dict[str, str] | None) -> dict[str, str] | None:
        return value or None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self._settle_file_keys("sites")
        return self


class OaParams(Params):
    nlp: Nlp = Field(
        "improved",
        description="Interior-point method: primal_dual, predictor_corrector or improved.",
    )


class SeparableOaParams(OaParams):
    extra_tangents: bool = Field(
        True,
        description="Also linearise the sensors that a subproblem leaves off. Set it to false for "
        "the paper's version.",
    )
