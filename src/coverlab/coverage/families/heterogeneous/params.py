"""The family's config keys."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.coverage.family import FamilyParams, columns_key
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import Crs, EarthRadius, Layer, SkipBlank, Spacing
from coverlab.inputs.maps.units import Length

Objective = Literal["linear", "quadratic", "prioritized", "balanced"]

# Beyond this the cubes of `prioritized` would round the penalty away.
MAX_REQUIREMENT = 1000
_GENERATOR: dict[str, Any] = {"n_sites": 30, "n_targets": 30, "area": 200.0, "layout": "uniform"}
_GENERATED_RANGE = 20.0


class HeterogeneousParams(FamilyParams):
    objective: Objective = Field(
        "quadratic", description="linear (maximised), quadratic, prioritized or balanced."
    )
    n_sites: int | None = Field(
        None, ge=1, le=10**7, description="The number of cameras to generate. Default 30."
    )
    n_targets: int | None = Field(
        None,
        ge=1,
        le=10**7,
        description="The number of targets to generate, which require 1, 2, 3, 1, … cameras. "
        "Default 30.",
    )
    area: float | None = Field(
        None,
        gt=0,
        le=1e100,
        description="The side of the square in which they are generated. Default 200.",
    )
    layout: Literal["uniform", "zipf"] | None = Field(
        None, description="uniform (default), or zipf: 80% of the cameras in 20% of the square."
    )
    sectors: int | None = Field(
        None,
        ge=1,
        le=360,
        description="The number of directions (pans) that a camera can face. Default 8.",
    )
    max_range: Length | None = Field(
        None,
        description="How far a camera sees, such as 50m. Default 20. Required with your own files.",
    )
    penalty: float | None = Field(
        None,
        ge=0,
        description="The cost ρ of an active camera, below 1/n for n cameras. "
        "Default 0.0001, or from 10,000 cameras on the largest power of ten below 1/n.",
    )
    requirement: int | None = Field(
        None,
        ge=1,
        le=MAX_REQUIREMENT,
        description="The number of cameras that every target needs, instead of each target's own "
        "requirement.",
    )
    sites: InputFile | None = Field(None, description="Table of cameras: x,y or lat,lon.")
    targets: InputFile | None = Field(
        None, description="Table of targets: x,y or lat,lon, and requirement."
    )
    columns: dict[str, str] | None = columns_key("requirement=CAMERAS", "requirement")
    skip_blank: SkipBlank = None
    crs: Crs = None
    layer: Layer = None
    spacing: Spacing = None
    earth_radius: EarthRadius = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if (self.sites is None) != (self.targets is None):
            raise InputError("Give both problem.sites and problem.targets, or neither.")
        if self.sites is None:
            self._default(**_GENERATOR, max_range=_GENERATED_RANGE)
            self._set(penalty=resolve_penalty(self.penalty, self.n_sites or 0))
        elif self.max_range is None:
            raise InputError(
                "With your own tables, give problem.max_range: how far a camera sees, "
                "such as 50m, or a bare number in the unit of x and y."
            )
        else:
            self._clear(*_GENERATOR)
        self._default(sectors=8)
        self._settle_file_keys("sites", "targets")
        return self


def assumed(params: HeterogeneousParams, given: Collection[str]) -> list[str]:
    note = (
        "Each camera faces one of eight 45° sectors, since problem.sectors is not set. For "
        "cameras that see in all directions, set problem.sectors=1."
    )
    return [note] if params.sites and "sectors" not in given else []


class RazaliParams(Params):
    n_max: float = Field(
        120.0,
        gt=0,
        le=1e9,
        description="A target with requirement k asks for the quality k / n_max.",
    )


def resolve_penalty(penalty: float | None, n_sites: int) -> float:
    """The given or default penalty, such that all cameras together cost less than 1."""
    if penalty is None:
        return float(f"1e-{max(4, len(str(n_sites)))}")
    if penalty >= 1 / n_sites:
        raise InputError(
            f"problem.penalty={penalty:g} must be below 1/n = {1 / n_sites:g} for {n_sites} "
            "cameras, or saving cameras could outweigh coverage. Lower it, or leave it out."
        )
    return penalty
