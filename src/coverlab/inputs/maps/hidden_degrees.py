"""Refuses x and y that look like degrees, where reading them as a plane would cover everything."""

from collections.abc import Sequence

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.lengths import unit_of
from coverlab.inputs.maps.likeness import Likeness, core, diagonal, has_decimals, like_degrees
from coverlab.inputs.maps.stated import Stated
from coverlab.inputs.maps.systems import Floats

_CHOICE = "Set problem.crs=EPSG:4326 if they are degrees, or problem.crs=planar if they are not."


def doubt_degrees(files: Sequence[Stated], reach: float | None) -> list[str]:
    """Raises, or gives a note, or neither. `reach` is as for `settle`."""
    doubted = [file for file in files if _may_be_degrees(file)]
    if not doubted:
        return []
    points = core(np.concatenate([file.corners for file in doubted]))
    # One table in degrees may stand beside one in metres, or one with its axes swapped.
    towns = [f for f in doubted if len(f.xy) > 2 and like_degrees(f.corners) == Likeness.SURELY]
    if towns and like_degrees(points) < Likeness.SURELY and _are_apart(files):
        doubted, points = towns[:1], core(towns[0].corners)
    likeness, size = like_degrees(points), diagonal(points)
    names = " and ".join(dict.fromkeys(file.table.name for file in doubted))
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    finding = (
        f"x and y in {names} look like longitude and latitude "
        f"(x {west:.6g} to {east:.6g}, y {south:.6g} to {north:.6g})"
    )
    if _must_be_metres(reach, likeness, points):
        effect = f", so in a plane a range of {reach:g} would reach everything" if reach else ""
        raise InputError(f"{finding}{effect}. {_CHOICE}")
    if likeness >= Likeness.LIKELY or (likeness and (reach or 0) >= max(50, 5 * size)):
        return [f"The {finding}, but were read as planar. {_CHOICE}"]
    return []


def _may_be_degrees(file: Stated) -> bool:
    if file.basis != "unknown" or unit_of(file.table, "x") not in (None, "degrees"):
        return False
    # The table's own degrees may show that its x and y are something else.
    return file.degrees is None or bool(np.nanmedian(np.abs(file.xy - file.degrees)) < 1)


def _must_be_metres(reach: float | None, likeness: Likeness, points: Floats) -> bool:
    """The less sure the degrees, the more the range must dwarf them."""
    size = diagonal(points)
    if likeness == Likeness.SURELY:
        if has_decimals(4, points):
            return reach is None or 0 < reach >= size
        return 0 < (reach or 0) >= 20 * size
    enough = min(3 * size, 400) if has_decimals(4, points) else 10 * size
    return likeness == Likeness.LIKELY and (reach or 0) >= max(100, enough)


def _are_apart(files: Sequence[Stated]) -> bool:
    boxes = [core(file.xy) for file in files]
    middles = np.array([np.median(box, axis=0) for box in boxes])
    return diagonal(middles) > 5 * max(map(diagonal, boxes))
