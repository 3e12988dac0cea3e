"""The angular family's config keys."""

import math
from collections.abc import Collection
from fractions import Fraction
from typing import Self

from pydantic import Field, model_validator

from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.coverage.family import FamilyParams, columns_key
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import Crs, EarthRadius, Layer, SkipBlank, Spacing
from coverlab.inputs.maps.units import Distance, Length, Unit, magnitude

_GENERATED = {"n_sites": 50, "n_targets": 100}


class AngularParams(FamilyParams):
    n_sites: int | None = Field(
        None,
        ge=1,
        le=10**7,
        description="The number of candidate sites to generate in the unit square. Default 50.",
    )
    n_targets: int | None = Field(
        None,
        ge=1,
        le=10**7,
        description="The number of targets to generate in the unit square. Default 100.",
    )
    sectors: int | None = Field(
        None,
        ge=1,
        le=360,
        description="The number of directions that a sensor can face. Default 6, or 1 with "
        "problem.distances.",
    )
    budget: int | None = Field(None, ge=0, description="The exact number of sensors.")
    budget_share: float | None = Field(
        None, gt=0, description="The budget as a share of the sites, rounded up. Default 0.1."
    )
    per_site: int = Field(1, ge=1, description="The maximum number of sensors at one site.")
    sure_range: Distance | None = Field(
        None,
        description="The distance up to which a sensor never misses. Default half of max_range, "
        "or all of it with your own files.",
    )
    max_range: Length | None = Field(
        None,
        description="The distance beyond which a sensor sees nothing, such as 500m. Default 0.4. "
        "Required with your own files.",
    )
    decay: float = Field(
        0.05,
        ge=0,
        description="Beyond sure_range, the chance of detection falls as exp(-decay × distance). "
        "The distance is in metres if the ranges have a unit.",
    )
    sites: InputFile | None = Field(None, description="Table of sites: x,y or lat,lon.")
    targets: InputFile | None = Field(
        None, description="Table of targets: x,y or lat,lon, and optionally weight."
    )
    distances: InputFile | None = Field(
        None, description="Table of road distances: a matrix, or rows of site, target, distance."
    )
    columns: dict[str, str] | None = columns_key(
        "weight=POP2000", "weight", "site", "target", "distance"
    )
    skip_blank: SkipBlank = None
    crs: Crs = None
    layer: Layer = None
    spacing: Spacing = None
    earth_radius: EarthRadius = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if self.sites or self.targets or self.distances:
            self._resolve_for_files()
        else:
            self._resolve_for_generator()
        self._default(sectors=1 if self.distances else 6)
        if self.budget is not None and self.budget_share is not None:
            raise InputError("Give problem.budget or problem.budget_share, not both.")
        if self.budget is None:
            self._default(budget_share=0.1)
        self._settle_file_keys("sites", "targets", "distances")
        if self.sure and isinstance(self.sure_range, str) != isinstance(self.max_range, str):
            raise InputError("Give a unit to both problem.sure_range and problem.max_range.")
        if self.sure > self.range:
            raise InputError(
                f"problem.sure_range={self.sure} exceeds problem.max_range={self.range}. "
                "Lower the first or raise the second."
            )
        return self

    def _resolve_for_generator(self) -> None:
        self._default(**_GENERATED, max_range=0.4)
        Unit().length(self.max_range or 0.0, "problem.max_range")
        self._default(sure_range=self.range / 2)

    def _resolve_for_files(self) -> None:
        if not self.distances and not (self.sites and self.targets):
            raise InputError(
                "Give both problem.sites and problem.targets. They may be the same file."
            )
        if self.max_range is None:
            raise InputError(
                "With your own files problem.max_range has no default. "
                "Give it as in problem.max_range=500m, or as a bare number in the unit of x and y."
            )
        if self.distances and self.sectors not in (None, 1):
            raise InputError("problem.distances has no directions. Set problem.sectors=1.")
        self._clear(*_GENERATED)
        self._default(sure_range=self.max_range)

    @property
    def range(self) -> float:
        return magnitude(self.max_range or 0.0)

    @property
    def sure(self) -> float:
        return magnitude(self.sure_range or 0.0)

    @property
    def certain(self) -> bool:
        """Whether every target in range is detected."""
        return self.sure == self.range or self.decay == 0

    def sensors(self, n_sites: int) -> int:
        """The budget. The share is read as a decimal, since 0.07 × 100 rounds up to 8 in binary."""
        if self.budget is not None:
            return self.budget
        return math.ceil(Fraction(str(self.budget_share)) * n_sites)


def assumed(params: AngularParams, given: Collection[str]) -> list[str]:
    notes = []
    if params.sites and not params.distances and "sectors" not in given:
        notes.append(
            "Each sensor faces one of six 60° sectors, since problem.sectors is not set. For "
            "sensors that see in all directions, set problem.sectors=1."
        )
    if (params.sites or params.distances) and not {"budget", "budget_share"} & set(given):
        notes.append("A tenth of the sites get a sensor, since problem.budget is not set.")
    return notes


class RltParams(Params):
    tangents: int = Field(
        10,
        ge=2,
        le=10_000,
        description="The initial number of tangents per target (t in the paper).",
    )
    epsilon: float = Field(
        0.0,
        ge=0,
        description="If positive, stop when a round raises the bound by no more than this (ε "
        "in the paper).",
    )
