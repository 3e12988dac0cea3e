"""Lines and polygons as points: a central one for each, or even samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.earth import Earth, geod
from coverlab.inputs.maps.systems import Floats, beside
from coverlab.inputs.tables.sheet import MAX_CELLS, MAX_ROWS

Shapes = NDArray[np.object_]
Rows = NDArray[np.int64]

_POINT, _LINE, _POLYGON = range(3)
# In spacings. Of two polygons that share an edge, just one gets a sample that lies on it.
_NUDGE = np.array([1e-6, 0.7e-6])


@np.errstate(all="ignore")  # absurd coordinates are refused later
def central_points(shapes: Shapes) -> Floats:
    """Rows of x, y and z, with NaN for what is missing. Each point lies on its shape.

    It is a polygon's centroid unless that lies outside, and the middle of a line. The height is
    the mean of the corners' heights.
    """
    import shapely

    centres, dimensions = shapely.centroid(shapes), shapely.get_dimensions(shapes)
    for row in np.flatnonzero(dimensions == _LINE):
        lines = shapely.multilinestrings(_parts(shapes[row]))
        if lines.length:
            centres[row] = lines.interpolate(0.5, normalized=True)
    plain = np.isin(shapely.get_type_id(shapes), (3, 6))  # a collection cannot be asked
    inside = np.zeros(len(shapes), dtype=bool)
    inside[plain] = shapely.contains_xy(shapes[plain], *_xy(centres[plain]).T)
    outside = (dimensions == _POLYGON) & ~inside
    centres[outside] = shapely.point_on_surface(shapes[outside])
    corners, row = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    z = np.bincount(row, corners[:, 2], len(shapes)) / np.bincount(row, None, len(shapes))
    return np.column_stack([_xy(centres), z])


def corners_of(shapes: Shapes) -> Floats:
    import shapely

    return np.asarray(shapely.get_coordinates(shapes))


def moved(shapes: Shapes, move: Callable[[Floats], Floats]) -> Shapes:
    import shapely

    return np.asarray(shapely.transform(shapes, move))


def across_date_line(shapes: Shapes) -> Shapes:
    """Shapes in degrees, with those that cross the date line in one piece beyond 180°."""
    import shapely

    shapes, (west, _, east, _) = shapes.copy(), shapely.bounds(shapes).T
    for row in np.flatnonzero(east - west > 180):
        whole = shapely.transform(
            shapes[row], lambda xy: np.column_stack([beside(xy[:, 0], 180), xy[:, 1]])
        )
        if 0 < whole.bounds[2] - whole.bounds[0] < 180:
            shapes[row] = whole
    return shapes


def kinds_of(shapes: Shapes) -> dict[str, int]:
    """How many there are of each kind."""
    import shapely

    counts = np.bincount(shapely.get_dimensions(shapes), minlength=3).tolist()
    groups = int(_is_group(shapes).sum())
    kinds = {"point": counts[0] - groups, "multipoint": groups, "line": counts[1]}
    return {kind: n for kind, n in (kinds | {"polygon": counts[2]}).items() if n}


def sizes_of(shapes: Shapes, earth: Earth | None) -> Floats:
    """The length of each line and the area of each polygon. On an `earth` they are in metres."""
    import shapely

    globe, sizes = geod(earth) if earth else None, np.zeros(len(shapes))
    for row, dimension in enumerate(shapely.get_dimensions(shapes).tolist()):
        parts = _parts(shapes[row])
        if dimension == _LINE:
            sizes[row] = sum(map(globe.geometry_length if globe else shapely.length, parts))
        elif dimension == _POLYGON:
            # The halves of a ring that crosses itself would cancel.
            parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
            parts = shapely.orient_polygons(single_parts(parts))
            areas = (globe.geometry_area_perimeter(p)[0] if globe else p.area for p in parts)
            sizes[row] = sum(areas)
    return sizes


def spread(
    shapes: Shapes, centres: Floats, spacing: float | None, earth: Earth | None, name: str
) -> tuple[Floats, Rows]:
    """The points that stand for the shapes, and the shape of each.

    A multipoint gives its points. With a `spacing`, polygons give the middles of the cells of one
    grid, and lines the middles of equal pieces. Any other shape, and one too small for a sample,
    gives its row of `centres`. Shapes in degrees have an `earth`.
    """
    import shapely

    dimensions, samples = shapely.get_dimensions(shapes), list(centres[:, None])
    for row in np.flatnonzero(_is_group(shapes)):
        samples[row] = corners_of(shapes[row])
    if spacing is not None:
        step, meridian = spacing, round(centres[0, 0])
        if earth:  # in degrees of latitude, which are the same for all shapes to keep one grid
            step /= float(earth.degree_lengths(np.round(np.median(centres[:, 1])))[1])
        parts = {row: _parts(shapes[row]) for row in np.flatnonzero(dimensions > _POINT)}
        if parts:
            _check_amount(np.concatenate(list(parts.values())), step, bool(earth), name)
        for row, own in parts.items():
            if dimensions[row] == _LINE:
                found = _along(own, spacing, earth)
            else:
                found = np.concatenate([_within(part, step, earth, meridian) for part in own])
            samples[row] = found if len(found) else samples[row]
    return np.concatenate(samples), np.repeat(np.arange(len(shapes)), list(map(len, samples)))


def _xy(points: Shapes) -> Floats:
    import shapely

    found, row = shapely.get_coordinates(points, return_index=True)
    xy = np.full((len(points), 2), np.nan)
    xy[row] = found
    return xy


def _is_group(shapes: Shapes) -> NDArray[np.bool_]:
    import shapely

    return np.asarray(
        (shapely.get_dimensions(shapes) == _POINT) & (shapely.get_num_coordinates(shapes) > 1)
    )


def single_parts(shapes: Any) -> Shapes:
    """The points, lines and polygons in one shape or many, without the empty ones."""
    import shapely

    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) > 3).any():
        parts = shapely.get_parts(parts)
    return np.asarray(parts[~shapely.is_empty(parts)])


def _parts(shape: Any) -> Shapes:
    """The single parts of the highest dimension: a polygon's label point is not of it."""
    import shapely

    parts = single_parts(shape)
    return np.asarray(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def _check_amount(parts: Shapes, step: float, in_degrees: bool, name: str) -> None:
    import shapely

    west, south, east, north = shapely.bounds(parts).T
    narrowing = np.cos(np.radians((south + north) / 2)) if in_degrees else 1.0
    is_line = shapely.get_dimensions(parts) == _LINE
    with np.errstate(over="ignore", invalid="ignore"):
        cells = shapely.area(parts) * narrowing / step / step
        samples = np.where(is_line, shapely.length(parts) / step, cells).sum()
        tried = (((east - west) / step + 2) * ((north - south) / step + 2))[~is_line].sum()
    if not (samples <= MAX_ROWS and tried <= 2 * MAX_CELLS):
        raise InputError(
            f"problem.spacing is too fine for {name}: the limits are {MAX_ROWS:,} samples, and "
            f"{2 * MAX_CELLS:,} grid points in the boxes around the polygons. Increase it."
        )


def _along(lines: Shapes, spacing: float, earth: Earth | None) -> Floats:
    import shapely

    corners, part = shapely.get_coordinates(lines, return_index=True)
    sides = np.diff(corners, axis=0)
    if earth:
        sides *= np.column_stack(earth.degree_lengths((corners[1:, 1] + corners[:-1, 1]) / 2))
    ends = np.append(0, np.cumsum(np.hypot(*sides.T) * (np.diff(part) == 0)))
    count = math.ceil(round(ends[-1] / spacing, 6))
    places = (np.arange(count) + 0.5) * ends[-1] / max(count, 1)
    return np.column_stack([np.interp(places, ends, axis) for axis in corners.T])


def _within(polygon: Any, step: float, earth: Earth | None, meridian: float) -> Floats:
    """In degrees each row has its own step, so that all cells have one area on the ground."""
    import shapely

    west, south, east, north = polygon.bounds
    shapely.prepare(polygon)
    y = _middles(south, north, step)
    widths = np.full(len(y), step)
    if earth:
        eastward, northward = earth.degree_lengths(y)
        widths /= np.maximum(eastward / northward, 1e-9)
    origin, found = meridian if earth else 0, [np.empty((0, 2))]
    for level, width in zip(y.tolist(), widths.tolist(), strict=True):
        x = origin + _middles(west - origin, east - origin, width)
        x = x[shapely.contains_xy(polygon, x + step * _NUDGE[0], level + step * _NUDGE[1])]
        found.append(np.column_stack([x, np.full(len(x), level)]))
    return np.concatenate(found)


def _middles(low: float, high: float, step: float) -> Floats:
    return (np.arange(math.floor(low / step), math.floor(high / step) + 1) + 0.5) * step
