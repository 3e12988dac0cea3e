"""The deployment family's config keys."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from coverlab.core.errors import InputError
from coverlab.coverage.families.deployment.sensor_type import (
    EXAMPLE,
    SensorType,
    read_types,
    type_names,
)
from coverlab.coverage.family import FamilyParams, columns_key
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import (
    Crs,
    EarthRadius,
    Layer,
    SkipBlank,
    Spacing,
)
from coverlab.inputs.maps.units import Distance, Height
from coverlab.inputs.meshes.keys import Mesh, Up, assumed_up, check_scene_keys, usual_up

TABLES = ("sites", "targets", "existing", "obstacles", "distances")
ROLES = {
    "sites": ("cost", "range", "required", "required_group"),
    "targets": ("weight", "requirement"),
    "existing": ("type", "bearing", "tilt", "range", "field_of_view", "side"),
}
_ALL_ROLES = ("z", "site", "target", "distance", *(role for own in ROLES.values() for role in own))
_GENERATED_TYPES = [
    SensorType(name="dome", cost=3, range=0.2),
    SensorType(name="bullet", cost=2, range=0.45, field_of_view=60, pans=6),
    SensorType(name="tower", cost=7, range=0.35),
]
# For each source of an instance, the keys that it cannot be combined with.
_EXCLUDED = {
    "sets": (*TABLES, "mesh", "scene", "types"),
    "distances": ("obstacles", "mesh", "scene"),
    "hall": ("sites", "targets", "height"),
}


class DeploymentParams(FamilyParams):
    objective: Literal["cheapest", "most"] = Field(
        "cheapest",
        description="cheapest: cover coverage_share at the least cost. most: cover the most "
        "target weight within the budget.",
    )
    budget: float | None = Field(
        None, ge=0, le=1e18, description="The money to spend, with objective=most."
    )
    coverage_share: float | None = Field(
        1.0,
        ge=0,
        le=1,
        description="The share of the targets' total weight to cover, with objective=cheapest.",
    )
    share_of: Literal["all", "reachable"] | None = Field(
        "all",
        description="Whether coverage_share refers to all targets, or only to those that can "
        "be covered (reachable).",
    )
    types: Annotated[list[SensorType] | None, BeforeValidator(read_types)] = Field(
        None,
        description="The sensor types: a list of {cost, range}, each with optional name, "
        "field_of_view, pans, vertical_field_of_view, tilts and limit.",
    )
    range_is_depth: bool | None = Field(
        None,
        description="Measure ranges along each camera's axis, as the default camera of "
        "scene=hall does.",
    )
    per_site: int | None = Field(
        None,
        ge=1,
        description="The maximum number of new sensors at one site. Default 1, or no limit "
        "with scene=hall.",
    )
    sites: InputFile | None = Field(
        None, description="Table of candidate sites, optionally with cost, range and required."
    )
    targets: InputFile | None = Field(
        None, description="Table of targets, optionally with weight and requirement."
    )
    existing: InputFile | None = Field(
        None, description="Table of installed sensors, optionally with type, bearing, tilt, range."
    )
    obstacles: InputFile | None = Field(
        None, description="Polygons or lines that block sight, such as buildings and walls."
    )
    precision: Spacing = Field(
        None,
        description="The step to which coordinates were rounded, which decides whether a point is "
        "on a wall. By default it is the last decimal place in each file.",
    )
    snap_distance: Distance | None = Field(
        None,
        description="A sensor up to this far inside a polygon of problem.obstacles is moved onto "
        "its wall. Default 2m, if the unit of the coordinates is known.",
    )
    distances: InputFile | None = Field(
        None, description="Table of road distances: a matrix, or rows of site, target, distance."
    )
    mesh: Mesh = None
    scene: Literal["hall", "icu", "bus", "subway", "terrain"] | None = Field(
        None, description="A built-in 3D scene. hall is the camera benchmark."
    )
    up: Up = None
    height: Height | None = Field(
        None,
        description="In a scene without problem.sites, the height of the plane on which sites "
        "are generated.",
    )
    side: float | None = Field(
        None, gt=0, le=200, description="The side length in metres, with scene=hall. Default 5."
    )
    pixel_density: float | None = Field(
        None,
        ge=1,
        le=1e6,
        description="The resolution that a target needs in pixels per metre, with scene=hall. "
        "Default 100.",
    )
    sets: InputFile | None = Field(
        None, description="A set-covering file in OR-Library format, used instead of any geometry."
    )
    sets_layout: Literal["rows", "columns"] | None = Field(
        None,
        description="Whether that file is listed by rows or by columns. By default this is "
        "detected.",
    )
    n_sites: int | None = Field(
        None, ge=1, le=10**6, description="The number of sites to generate. Default 50."
    )
    n_targets: int | None = Field(
        None, ge=1, le=10**7, description="The number of targets to generate. Default 100."
    )
    n_obstacles: int | None = Field(
        None,
        ge=0,
        le=10**5,
        description="The number of buildings to generate in the unit square. Default 0.",
    )
    columns: dict[str, str] | None = columns_key("cost=PRICE", *_ALL_ROLES)
    skip_blank: SkipBlank = None
    crs: Crs = None
    layer: Layer = None
    spacing: Spacing = None
    earth_radius: EarthRadius = None

    @property
    def generated(self) -> bool:
        """Whether all of it lies in the unit square."""
        return not any(getattr(self, key) for key in (*TABLES, "mesh", "scene", "sets"))

    @model_validator(mode="after")
    def _settle_keys(self) -> Self:
        """Clears the keys that have no effect, and gives the others their defaults."""
        check_scene_keys(self)
        self._check_goal()
        self._check_sources()
        self._check_depth()
        hall, cheapest = self.scene == "hall", self.objective == "cheapest"
        solid = bool(self.mesh or self.scene) and not hall
        tabled = any(getattr(self, key) for key in TABLES)
        defaults: dict[str, tuple[bool, Any]] = {
            "coverage_share": (cheapest, 1.0),
            "share_of": (cheapest, "all"),
            "types": (True, _GENERATED_TYPES if self.generated else None),
            "range_is_depth": (bool(self.range_is_depth and self.types), None),
            "per_site": (not self.sets, None if hall else 1),
            "up": (bool(self.mesh), self.up or usual_up(self)),
            "height": (solid, None),
            "side": (hall, 5.0),
            "pixel_density": (hall and not self.types, 100.0),
            "sets_layout": (bool(self.sets), None),
            "n_sites": (self.generated or (solid and not self.sites), 50),
            "n_targets": (self.generated or (solid and not self.targets), 100),
            "n_obstacles": (bool(self.n_obstacles), None),
            "precision": (bool(self.obstacles), None),
            "snap_distance": (bool(self.obstacles), None),
            "skip_blank": (tabled, None),
            "earth_radius": (tabled, None),
        }
        for key, (matters, default) in defaults.items():
            if matters:
                self._default(**{key: default})
            else:
                self._clear(key)
        self._settle_file_keys(*TABLES, "mesh")
        return self

    def _check_goal(self) -> None:
        if self.objective == "cheapest" and self.budget is not None:
            raise InputError(
                "problem.budget cannot be used with problem.objective=cheapest, which finds the "
                "least cost. Set problem.objective=most, or remove the budget with "
                "problem.budget=null."
            )
        if self.objective == "most" and self.budget is None:
            raise InputError("problem.objective=most needs the money to spend in problem.budget.")
        if self.objective == "most" and self.coverage_share not in (None, 1):
            raise InputError(
                "problem.coverage_share cannot be used with problem.objective=most, which finds "
                "the largest share. Set problem.objective=cheapest, or drop the share."
            )

    def _check_depth(self) -> None:
        if not self.range_is_depth or (self.scene == "hall" and not self.types):
            return
        if not (self.types and all(kind.view(None, None).is_pyramid for kind in self.types)):
            raise InputError(
                "problem.range_is_depth needs a field_of_view and a vertical_field_of_view below "
                "180 in each of problem.types."
            )

    def _check_sources(self) -> None:
        for source, others in _EXCLUDED.items():
            chosen = self.scene == "hall" if source == "hall" else getattr(self, source)
            clash = next((key for key in others if getattr(self, key) is not None), None)
            if chosen and clash:
                name = "scene=hall" if source == "hall" else source
                raise InputError(f"problem.{clash} cannot be used with problem.{name}. Drop one.")
        if self.n_obstacles and not self.generated:
            raise InputError("problem.n_obstacles is for a generated instance. Drop it.")
        if self.generated or self.sets or self.scene == "hall":
            return
        if not (self.distances or self.mesh or self.scene or (self.sites and self.targets)):
            raise InputError(
                "Give both problem.sites and problem.targets. They may be the same file."
            )
        if not self.types:
            raise InputError(
                f"problem.types has no default with your own files or a scene. Give it as in "
                f"{EXAMPLE}, or with a bare range in the unit of x and y."
            )
        if self.distances and any(t.field_of_view or t.vertical_field_of_view for t in self.types):
            raise InputError(
                "Road distances (problem.distances) have no directions. Remove field_of_view from "
                "the types."
            )
        if self.obstacles and self.mesh and (self.up or usual_up(self)) == "y":
            raise InputError("problem.obstacles lie in x and y, so the mesh must have z up.")


def assumed(params: DeploymentParams, given: Collection[str]) -> list[str]:
    notes, types = assumed_up(params, given), params.types or []
    for name, kind in zip(type_names(types), types, strict=True):
        if kind.field_of_view and not kind.pans:
            notes.append(
                f"Type {name} can face {len(kind.bearings)} directions, since its pans are not set."
            )
        if kind.pans not in (None, 1) and not kind.field_of_view:
            notes.append(
                f"Type {name} sees in all directions, so its pans have no effect. To narrow its "
                "view, give it a field_of_view."
            )
        if kind.vertical_field_of_view and not kind.tilts:
            notes.append(f"Type {name} looks straight ahead, since its tilts are not set.")
    return notes
