"""The config keys of the surface family and of its methods."""

from typing import Literal, Self

from pydantic import Field, model_validator

from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.coverage.family import FamilyParams, columns_key
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import (
    Crs,
    EarthRadius,
    Layer,
    SkipBlank,
    Spacing,
)
from coverlab.inputs.maps.units import Height
from coverlab.inputs.meshes.keys import Mesh, Up, check_scene_keys, usual_up

Objective = Literal["visibility", "quality", "cumulative"]
NORMAL = ("nx", "ny", "nz")
# The keys that change neither the sites and targets nor what sees what.
GOAL_KEYS = {"objective", "budget", "threshold", "coverage_share", "share_of"}
# Without effect in a plane, but the ids of runs on two planar tables have always counted it.
_RADIUS_IN_A_PLANE = 6371008.8
_PLANAR: dict[str, bool] = {}


class SurfaceParams(FamilyParams):
    objective: Objective = Field(
        "visibility",
        description="visibility: see the most targets. quality: minimise the radius within which "
        "targets are seen. cumulative: maximise the targets whose summed dose reaches the "
        "threshold.",
    )
    budget: int = Field(3, ge=1, description="The maximum number of sensors to place.")
    scene: Literal["icu", "bus", "subway", "terrain"] | None = Field(
        None, description="A built-in 3D scene. Default icu, when there is no mesh and no table."
    )
    mesh: Mesh = None
    up: Up = None
    height: Height | None = Field(
        None,
        description="The height of the sensor plane, on which sites are generated, along the up "
        "axis. By default it is a tenth of the scene's height below the top.",
    )
    n_sites: int | None = Field(
        150, ge=1, description="The number of candidate sites on the sensor plane."
    )
    n_targets: int | None = Field(
        3000, ge=1, description="The number of targets to sample from the surface."
    )
    sites: InputFile | None = Field(None, description="Table of sites: x, y, z or lat, lon.")
    targets: InputFile | None = Field(
        None,
        description="Table of targets: x, y, z with an optional normal nx, ny, nz, or lat, lon.",
    )
    columns: dict[str, str] | None = columns_key("z=HEIGHT", "z", *NORMAL)
    skip_blank: SkipBlank = None
    crs: Crs = None
    layer: Layer = None
    spacing: Spacing = None
    earth_radius: EarthRadius = None
    occlusion: bool | None = Field(True, description="Whether the scene blocks lines of sight.")
    threshold: float | None = Field(
        None,
        gt=0,
        description="The dose that a target needs, with objective=cumulative. Default 3√3/(8h²) "
        "for a scene of height h.",
    )
    coverage_share: float | None = Field(
        1.0,
        gt=0,
        le=1,
        description="The share of targets to see within the radius, with objective=quality.",
    )
    share_of: Literal["reachable", "best_k"] | None = Field(
        "reachable",
        description="Whether coverage_share refers to the targets that some site sees "
        "(reachable), or to the most that the budget can see (best_k).",
    )

    @model_validator(mode="after")
    def _settle_keys(self) -> Self:
        """Clears the keys that have no effect, and gives the others their defaults."""
        check_scene_keys(self)
        if not (self.scene or self.mesh or self.targets):
            if self.sites:
                raise ValueError(
                    "problem.sites needs something to cover: "
                    "give problem.targets, problem.mesh or problem.scene"
                )
            self._set(scene="icu")
        solid = bool(self.scene or self.mesh)
        only_tables = bool(self.sites and self.targets) and not solid
        for key, matters in {
            "up": not self.scene,
            "n_sites": not self.sites,
            "n_targets": not self.targets,
            "earth_radius": only_tables,
            "skip_blank": bool(self.sites or self.targets),
            "layer": bool(self.sites or self.targets),
            "spacing": bool(self.sites or self.targets),
            "occlusion": solid,
            "threshold": self.objective == "cumulative",
            "coverage_share": self.objective == "quality",
            "share_of": self.objective == "quality",
        }.items():
            if matters:
                self._default(**{key: type(self).model_fields[key].default})
            else:
                self._clear(key)
        if not self.scene and self.up is None:
            self._set(up=usual_up(self))
        self._settle_file_keys("mesh", "sites", "targets")
        if only_tables and self.earth_radius is None and self._tables_are_planar():
            self._set(earth_radius=_RADIUS_IN_A_PLANE)
        return self

    def _tables_are_planar(self) -> bool:
        """Of tables without a scene. A sweep over budgets reads them once."""
        from coverlab.inputs.maps.places import Needs, read_places
        from coverlab.inputs.problem_tables import open_tables

        key = self.model_dump_json(exclude=GOAL_KEYS)
        if key not in _PLANAR:
            needs = Needs({"targets": NORMAL}, with_z=True, ground="globe")
            try:
                places = read_places(self, open_tables(self, "sites", "targets"), needs)
                _PLANAR[key] = not places["sites"].points.geographic
            except InputError:  # the family's check reports it
                _PLANAR[key] = True
        return _PLANAR[key]


class CoarseRefineParams(Params):
    coarse_sites: int = Field(60, ge=1, description="The number of sites in the coarse model.")
    coarse_targets: int = Field(
        1000, ge=1, description="The number of targets in the coarse model."
    )
    coarse_nodes: int = Field(
        100, ge=1, description="The node limit for each solve of the coarse model."
    )
    moves: bool = Field(
        True, description="Improve by moving one sensor at a time, in ever smaller steps."
    )
    balls: bool = Field(
        True, description="Improve by centring each sensor on the targets that depend on it."
    )
