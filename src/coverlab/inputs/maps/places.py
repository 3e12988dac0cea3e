"""A problem's tables of positions, read together into one frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.coordinates import read_lengths, unit_of
from coverlab.inputs.maps.diagnostics import (
    describe_file,
    describe_unit,
    notes_on_axes,
    notes_on_far_sites,
    notes_on_positions,
    notes_on_system,
)
from coverlab.inputs.maps.frames import (
    Frame,
    Ground,
    agree_on_system,
    choose_frame,
    in_frame,
    shapes_in,
    suggest_systems,
    with_clear_heights,
    with_last_decimals,
)
from coverlab.inputs.maps.keys import for_file, key_for_file, read_crs
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.position_columns import columns_of_positions
from coverlab.inputs.maps.raw_positions import RawPositions, Request
from coverlab.inputs.maps.shapes import Rows, Shapes, kinds_of, sizes_of
from coverlab.inputs.maps.systems import PLANAR, Floats, System, read_system
from coverlab.inputs.maps.units import METRES, Unit, is_metric, magnitude, read_length
from coverlab.inputs.problem_tables import unused_columns
from coverlab.inputs.tables.table import Table


@dataclass(frozen=True)
class Places:
    """A table and its points. Row `rows[i]` of the table gave point i; a polygon may give many.

    `shapes` are the rows' own, in the points' frame, for a table that is read for its outlines.
    `sizes` are the rows' lengths or areas, where these stand in for weights.
    """

    points: Points
    table: Table
    rows: Rows
    unit: Unit
    shapes: Shapes | None = None
    sizes: Floats | None = None

    def each(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each point, from one for each row."""
        return values[self.rows]

    def weights(self, stated: Floats) -> Floats:
        """Each row's size, or else its stated weight, in equal parts among its points."""
        return ((stated if self.sizes is None else self.sizes) / np.bincount(self.rows))[self.rows]


@dataclass(frozen=True)
class Needs:
    """What a family asks of its positions.

    - `ranges` are the sensors', if they have any.
    - `scene` is the system of a terrain, in which the points must then lie, and `scene_stated`
      that of its file. `scene_unit` is the unit of any scene.
    - `whole` keeps each row one point, for positions that decide no distance.
    - `roles` names the other columns that are read, by key. `weighs` is False if the answer is
      the same for any positive weights.
    - The tables in `unsampled` take no spacing. Those in `outlines` give flat shapes.
    """

    roles: Mapping[str, Sequence[str]]
    ranges: Sequence[float | str] = ()
    with_z: bool = False
    ground: Ground = "globe"
    scene: System | None = None
    scene_stated: System | None = None
    scene_unit: Unit | None = None
    whole: bool = False
    weighs: bool = True
    unsampled: Sequence[str] = ()
    outlines: Sequence[str] = ()

    @property
    def reach(self) -> float | None:
        """For `agree_on_system`. Tables share the coordinates of a scene that lies nowhere."""
        if self.whole or (self.scene_unit and not self.scene):
            return None
        return max(map(magnitude, self.ranges), default=0)


def read_places(params: Any, tables: Mapping[str, Table], needs: Needs) -> dict[str, Places]:
    """Reads by the parameters' `crs`, `spacing` and `skip_blank`. The first table leads."""
    if not tables:
        return {}
    requests = [(table, _request(params, key, needs)) for key, table in tables.items()]
    files = agree_on_system(requests, _longest_range(tables, needs), needs.scene_stated)
    lengths = [*needs.ranges, *(file.request.spacing for file in files if file.shapes is not None)]
    true_lengths = any(isinstance(length, str) for length in lengths)
    frame = choose_frame(files, needs.ground, needs.scene, true_lengths=true_lengths)
    if needs.with_z and needs.ground == "globe" and _loses_heights(files, frame):
        return read_places(params, tables, replace(needs, ground="plane"))
    unit = _unit(files, frame, needs.scene_unit)
    files = [with_clear_heights(file, files[0].system, unit) for file in files]
    places = {f.request.key: _places_of(f, frame, unit, params, tables, needs) for f in files}

    # What concerns all the files is told after the last one.
    notes = _notes_on_unused_keys(files, params, needs)
    notes += notes_on_system(files, frame, needs.reach)
    if "sites" in places and "targets" in places:
        reach = (needs.reach or 0) / (unit.metres or 1 if true_lengths else 1)
        notes += notes_on_far_sites(places["sites"].points, places["targets"].points, reach)
    lines = []
    if not needs.whole:
        radius = getattr(params, "earth_radius", None)
        lines = [describe_unit(files, frame, radius) + unit.conversions(needs.ranges)]
    last = files[-1].request.key
    places[last] = replace(places[last], points=places[last].points.annotated(notes, lines))
    return places


def read_points(
    table: Table,
    *,
    with_z: bool = False,
    crs: str | None = None,
    max_range: float | str | None = None,
) -> Points:
    """Reads x and y, or else lat and lon. With `with_z`, planar points get a z, by default 0.

    `crs` is the system of x and y, unless the file declares one. Points in a system that distorts
    lengths, as Web Mercator does, come as degrees. A line or polygon gives one point.
    `max_range`, such as 500 or "500m", comes back in the unit of distances as `points.max_range`.
    """
    try:
        length = None if max_range is None else read_length(max_range, 0)
    except ValueError as error:
        raise InputError(f"max_range={max_range}: {error}.") from None
    request = Request(crs=crs and read_crs(crs), with_z=with_z)
    [file] = files = agree_on_system([(table, request)], magnitude(length or 0), None)
    ground: Ground = "globe" if file.geographic or not with_z else "plane"
    frame = choose_frame(files, ground, None, true_lengths=isinstance(length, str))
    points = in_frame(file, frame, None, whole=True)[0]
    reach = length and _unit(files, frame, None).length(length, "max_range")
    notes = [*notes_on_positions(file), *notes_on_system(files, frame, 0)]
    return replace(points, max_range=float(reach) if reach else None).annotated(notes)


def _request(params: Any, key: str, needs: Needs) -> Request:
    crs, is_outline = for_file(params.crs, key), key in needs.outlines
    is_weighed = "weight" in needs.roles.get(key, ()) and not needs.whole
    skippable = ("weight",) if is_weighed else ()
    return Request(
        key,
        crs,
        insist=crs is not None and isinstance(params.crs, dict),
        spacing=None if is_outline or key in needs.unsampled else for_file(params.spacing, key),
        skip_blank=skippable if params.skip_blank else None,
        with_z=needs.with_z and not is_outline,
        outlines=is_outline,
        in_plane=needs.ground != "globe",
    )


def _longest_range(tables: Mapping[str, Table], needs: Needs) -> float | None:
    """The family's reach, or a longer one in a column of ranges."""
    reach = needs.reach
    for key, table in tables.items():
        if reach and "range" in needs.roles.get(key, ()):
            reach = float(np.fmax.reduce(read_lengths(table, "range", Unit(1.0)), initial=reach))
    return reach


def _places_of(
    file: RawPositions,
    frame: Frame,
    unit: Unit,
    params: Any,
    tables: Mapping[str, Table],
    needs: Needs,
) -> Places:
    key, spacing = file.request.key, None
    whole, roles = needs.whole or key in needs.outlines, needs.roles.get(key, ())
    if file.request.spacing and file.shapes is not None and not whole:
        spacing = unit.length(file.request.spacing, key_for_file(params, "spacing", key))
    radius = getattr(params, "earth_radius", None)
    points, rows = in_frame(file, frame, radius, whole=whole, spacing=spacing)
    if tables.keys() & needs.outlines:
        points = with_last_decimals(points, file, frame)
    # One file may hold both sites and targets.
    sharing = [other for other, table in tables.items() if table.sheet is tables[key].sheet]
    shared_roles = [role for other in sharing for role in needs.roles.get(other, ())]
    notes = [
        *file.table.notes_on(roles),
        *notes_on_positions(file),
        *notes_on_axes(file),
        *unused_columns(file.table, key, roles, shared_roles),
    ]
    shapes = sizes = None
    if key in needs.outlines and file.shapes is not None:
        shapes = shapes_in(file, file.shapes, frame)
    lines = describe_file(file, points, roles, whole=whole, outlines=shapes is not None)
    if spacing and "weight" in roles and not file.table.has("weight"):
        sizes, on_sizes = _sizes(file, frame, points.globe, rows, needs)
        lines += on_sizes
    return Places(points.annotated(notes, lines), file.table, rows, unit, shapes, sizes)


def _loses_heights(files: Sequence[RawPositions], frame: Frame) -> bool:
    """Heights beside degrees are not read for the globe, but count in a plane."""
    return not frame.geographic and any(file.geographic for file in files)


def _unit(files: Sequence[RawPositions], frame: Frame, scene: Unit | None) -> Unit:
    foreign = ((f.table.name, f.system) for f in files if f.system and not is_metric(f.system))
    if frame.system:
        return Unit(frame.system.metres, foreign=next(foreign, scene.foreign if scene else None))
    if scene and scene.metres:
        return scene
    # Shapes have no columns to state a unit in, and are taken to share that of the points.
    stated = [METRES.get(unit_of(f.table, "x") or "") for f in files if not f.geometry]
    remedy = suggest_systems(files[0].corners, plane=False)
    remedy += " In a plane, name the columns x_m and y_m in each table." if stated else ""
    return Unit(stated[0] if stated and all(stated) else None, scene.remedy if scene else remedy)


def _sizes(
    file: RawPositions, frame: Frame, earth: Earth | None, rows: Rows, needs: Needs
) -> tuple[Floats | None, list[str]]:
    """What sampled shapes with no weights count for, and the line that says so."""
    assert file.shapes is not None
    shapes = shapes_in(file, file.shapes, frame)
    kinds, sizes = kinds_of(shapes), sizes_of(shapes, earth)
    if not sizes.any():
        return None, []
    if len(kinds) == 1:
        size, power, name = (
            ("length", 1, "metres") if "line" in kinds else ("area", 2, "square metres")
        )
        unit = f", in {name}" if frame.system else ""
        sizes *= frame.system.metres**power if frame.system else 1
        return sizes, [f"  weights: each sample counts for its share of the {size}{unit}"]
    if needs.weighs and not file.table.is_off("weight"):
        raise InputError(
            f"{file.table.name} mixes {' and '.join(f'{kind}s' for kind in kinds)}, whose sizes "
            "cannot be compared, and has no weights. Name a column in problem.columns.weight, or "
            "set problem.columns.weight=none to count every sample as 1."
        )
    return np.bincount(rows).astype(np.float64), ["  weights: each sample counts as 1"]


def _notes_on_unused_keys(files: Sequence[RawPositions], params: Any, needs: Needs) -> list[str]:
    notes = []
    if isinstance(params.crs, str) and not needs.scene and all(f.basis != "named" for f in files):
        asked = read_system(params.crs, "problem.crs")
        if other := next((file for file in files if file.system != asked), None):
            notes.append(
                f"problem.crs={asked.definition if asked else PLANAR} is not used, since "
                f"{other.table.name} states its own system: {other.system}."
            )
    sampled = [file for file in files if file.request.spacing]
    if sampled and (needs.whole or all(file.shapes is None for file in sampled)):
        why = (
            "problem.distances gives distances to places, not to samples of them"
            if needs.whole
            else "only points were read"
        )
        note = f"problem.spacing has no effect, since {why}."
        if not needs.whole and any(columns_of_positions(file.table) for file in sampled):
            note += " To use a column of shapes, name it in problem.columns.geometry."
        notes.append(note)
    return notes
