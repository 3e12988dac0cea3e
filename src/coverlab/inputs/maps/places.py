"""A problem's tables of positions, read together into one frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.agreement import choices, settle, with_clear_heights
from coverlab.inputs.maps.description import describe_file, describe_unit
from coverlab.inputs.maps.doubts import doubts_on, doubts_on_axes, doubts_on_pair, doubts_on_system
from coverlab.inputs.maps.extent import are_map_sized
from coverlab.inputs.maps.frames import (
    Frame,
    Ground,
    choose_frame,
    in_frame,
    shapes_in,
    with_last_decimals,
)
from coverlab.inputs.maps.keys import for_file, key_for_file, read_crs
from coverlab.inputs.maps.lengths import read_lengths, unit_of
from coverlab.inputs.maps.one_column import candidates
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.shapes import Rows, Shapes, kinds_of, sizes_of
from coverlab.inputs.maps.stated import Request, Stated
from coverlab.inputs.maps.systems import PLANAR, Floats, System, read_system
from coverlab.inputs.maps.units import METRES, Unit, is_metric, magnitude, read_length
from coverlab.inputs.opening import unused_columns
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
        """As `settle` takes it. Tables share the coordinates of a scene that lies nowhere."""
        if self.whole or (self.scene_unit and not self.scene):
            return None
        return max(map(magnitude, self.ranges), default=0)


def read_places(params: Any, tables: Mapping[str, Table], needs: Needs) -> dict[str, Places]:
    """Reads by the parameters' `crs`, `spacing` and `skip_blank`. The first table leads."""
    if not tables:
        return {}
    requests = [(table, _request(params, key, needs)) for key, table in tables.items()]
    reach = needs.reach
    for key, table in tables.items():
        if reach and "range" in needs.roles.get(key, ()):
            reach = float(np.fmax.reduce(read_lengths(table, "range", Unit(1.0)), initial=reach))
    files = settle(requests, reach, needs.scene_stated)
    lengths = [*needs.ranges, *(file.request.spacing for file in files if file.shapes is not None)]
    true_lengths = any(isinstance(length, str) for length in lengths)
    frame = choose_frame(files, needs.ground, needs.scene, true_lengths=true_lengths)
    if needs.with_z and needs.ground == "globe" and _loses_heights(files, frame):
        return read_places(params, tables, replace(needs, ground="plane"))
    radius, unit = getattr(params, "earth_radius", None), _unit(files, frame, needs.scene_unit)
    files = [with_clear_heights(file, files[0].system, unit) for file in files]
    places = {}
    for file in files:
        key, spacing = file.request.key, None
        whole, roles = needs.whole or key in needs.outlines, needs.roles.get(key, ())
        if file.request.spacing and file.shapes is not None and not whole:
            spacing = unit.length(file.request.spacing, key_for_file(params, "spacing", key))
        points, rows = in_frame(file, frame, radius, whole=whole, spacing=spacing)
        if tables.keys() & needs.outlines:
            points = with_last_decimals(points, file, frame)
        # One file may hold both sites and targets.
        shared = [
            r
            for k, t in tables.items()
            if t.sheet is tables[key].sheet
            for r in needs.roles.get(k, ())
        ]
        notes = [
            *file.table.notes_on(roles),
            *doubts_on(file),
            *doubts_on_axes(file),
            *unused_columns(file.table, key, roles, shared),
        ]
        shapes = file.shapes if key in needs.outlines else None
        shapes = None if shapes is None else shapes_in(file, shapes, frame)
        lines = describe_file(file, points, roles, whole=whole, outlines=shapes is not None)
        sizes = None
        if spacing and "weight" in roles and not file.table.has("weight"):
            sizes, line = _sizes(file, frame, points.globe, rows, needs)
            lines += line
        places[key] = Places(points.told(notes, lines), file.table, rows, unit, shapes, sizes)
    last = files[-1].request.key
    notes = [*_unused_keys(files, params, needs), *_doubts(files, frame, needs.reach)]
    if "sites" in places and "targets" in places:
        reach = (needs.reach or 0) / (unit.metres or 1 if true_lengths else 1)
        notes += doubts_on_pair(places["sites"].points, places["targets"].points, reach)
    lines = []
    if not needs.whole:
        lines = [describe_unit(files, frame, radius) + unit.conversions(needs.ranges)]
    places[last] = replace(places[last], points=places[last].points.told(notes, lines))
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
    [file] = files = settle([(table, request)], magnitude(length or 0), None)
    ground: Ground = "globe" if file.geographic or not with_z else "plane"
    frame = choose_frame(files, ground, None, true_lengths=isinstance(length, str))
    points = in_frame(file, frame, None, whole=True)[0]
    reach = length and _unit(files, frame, None).length(length, "max_range")
    notes = [*doubts_on(file), *_doubts(files, frame, 0)]
    return replace(points, max_range=float(reach) if reach else None).told(notes)


def _request(params: Any, key: str, needs: Needs) -> Request:
    crs, weighed = for_file(params.crs, key), "weight" in needs.roles.get(key, ())
    return Request(
        key,
        crs,
        insist=crs is not None and isinstance(params.crs, dict),
        spacing=None
        if key in (*needs.unsampled, *needs.outlines)
        else for_file(params.spacing, key),
        skip_blank=(("weight",) if weighed and not needs.whole else ())
        if params.skip_blank
        else None,
        with_z=needs.with_z and key not in needs.outlines,
        outlines=key in needs.outlines,
        in_plane=needs.ground != "globe",
    )


def _loses_heights(files: Sequence[Stated], frame: Frame) -> bool:
    """Heights beside degrees are not read for the globe, but count in a plane."""
    return not frame.geographic and any(file.geographic for file in files)


def _unit(files: Sequence[Stated], frame: Frame, scene: Unit | None) -> Unit:
    foreign = ((f.table.name, f.system) for f in files if f.system and not is_metric(f.system))
    if frame.system:
        return Unit(frame.system.metres, foreign=next(foreign, scene.foreign if scene else None))
    if scene and scene.metres:
        return scene
    # Shapes have no columns to state a unit in, and are taken to share that of the points.
    stated = [METRES.get(unit_of(f.table, "x") or "") for f in files if not f.geometry]
    remedy = choices(files[0].corners, plane=False)
    remedy += " In a plane, name the columns x_m and y_m in each table." if stated else ""
    return Unit(stated[0] if stated and all(stated) else None, scene.remedy if scene else remedy)


def _sizes(
    file: Stated, frame: Frame, earth: Earth | None, rows: Rows, needs: Needs
) -> tuple[Floats | None, list[str]]:
    """What sampled shapes with no weights count for, and the line that says so."""
    assert file.shapes is not None
    shapes = shapes_in(file, file.shapes, frame)
    kinds, sizes = kinds_of(shapes), sizes_of(shapes, earth)
    if not sizes.any():
        return None, []
    if len(kinds) == 1:
        size, power = ("length", 1) if "line" in kinds else ("area", 2)
        unit = f", in {'square ' * (power - 1)}metres" if frame.system else ""
        sizes *= frame.system.metres**power if frame.system else 1
        return sizes, [f"  weights: each sample counts for its share of the {size}{unit}"]
    if needs.weighs and not file.table.is_off("weight"):
        raise InputError(
            f"{file.table.name} mixes {' and '.join(f'{kind}s' for kind in kinds)}, whose sizes "
            "cannot be compared, and has no weights. Name a column in problem.columns.weight, or "
            "set problem.columns.weight=none to count every sample as 1."
        )
    return np.bincount(rows).astype(np.float64), ["  weights: each sample counts as 1"]


def _doubts(files: Sequence[Stated], frame: Frame, reach: float | None) -> list[str]:
    first = files[0]
    if first.system and not first.geographic:
        return list(doubts_on_system(first.system, first.xy, measures=frame.system == first.system))
    if reach == 0 and first.basis == "unknown" and are_map_sized(first.xy):
        return [
            f"Distances are in the unit of x and y in {first.table.name}, which is not known. If "
            "they are map coordinates, name their system in problem.crs."
        ]
    return []


def _unused_keys(files: Sequence[Stated], params: Any, needs: Needs) -> list[str]:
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
        has_outlines = not needs.whole and any(candidates(file.table) for file in sampled)
        hint = " To use a column of shapes, name it in problem.columns.geometry." * has_outlines
        notes.append(f"problem.spacing has no effect, since {why}.{hint}")
    return notes
