"""The frame in which distances are measured, and a table's points in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.decimals import DEGREE, last_decimals
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.distortion import TOLERATED, TRUE, is_distorted, stretch
from coverlab.inputs.maps.extent import core
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.shapes import Rows, Shapes, across_date_line, moved, spread
from coverlab.inputs.maps.stated import Stated
from coverlab.inputs.maps.systems import WGS84, Floats, System, beside, convert, flat_around

# Where distances are measured if the sites' own unit is no length on the ground:
# on the globe, in a local plane, or in their system all the same, as a mesh shares it.
Ground = Literal["globe", "plane", "as stated"]


@dataclass(frozen=True)
class Frame:
    """Distances are measured in `system`, and answers give x and y in `answers`, if at all."""

    system: System | None = None
    answers: System | None = None

    @property
    def geographic(self) -> bool:
        return self.system == WGS84


def choose_frame(
    files: Sequence[Stated], ground: Ground, scene: System | None, *, true_lengths: bool = False
) -> Frame:
    """The first file leads. Either all files have a system, or none has.

    With `true_lengths` it must not matter whether sites or targets lead, so a projected system is
    kept only if both share it and it is true to scale.
    """
    own = files[0].system
    if own is None:
        return Frame()
    answers = own if _states_xy(files[0], own) else None
    has_sites = files[0].request.key != "targets"
    if scene:
        return Frame(scene, answers if has_sites else scene)
    if not own.geographic:
        everything = np.concatenate([convert(f.xy, f.system or own, own) for f in files])
        # A projection has no place for a point on the far side of the Earth.
        fits = bool(np.isfinite(everything).all())
        if true_lengths:
            is_shared = all(file.system == own for file in files if file.request.key == "targets")
            fits = fits and is_shared and abs(stretch(own, everything) - 1) <= TRUE
        if ground == "as stated" or (fits and not is_distorted(own, everything)):
            return Frame(own, own)
    has_heights = not own.geographic and any(file.z is not None for file in files)
    if true_lengths and not all(file.geographic for file in files):
        has_heights = any(file.request.with_z and file.table.has("z") for file in files)
    if ground != "plane" and not has_heights:
        return Frame(WGS84, answers)
    degrees = np.concatenate([_converted(file, file.xy, WGS84) for file in files])
    plane = flat_around(degrees, None if own.geographic else own)
    if abs(stretch(plane, core(convert(degrees, WGS84, plane))) - 1) > TOLERATED:
        raise InputError(
            f"{files[0].table.name} covers too much of the Earth to be projected onto a plane, "
            "which this problem needs. Use a smaller area, or project it yourself and set "
            "problem.crs=planar."
        )
    return Frame(plane, answers if has_sites else plane)


def in_frame(
    file: Stated, frame: Frame, radius: float | None, *, whole: bool, spacing: float | None = None
) -> tuple[Points, Rows]:
    """The points, and the table's row for each. With `whole`, each row is one point."""
    table, origin = file.table, file.table.origin
    xy, rows = _converted(file, file.xy, frame.system), np.arange(len(table))
    is_spread, earth = False, Earth.of(radius)
    if file.shapes is not None and not whole:
        shapes = shapes_in(file, file.shapes, frame)
        globe = earth if frame.geographic else None
        centres, (xy, rows) = xy, spread(shapes, xy, spacing, globe, table.name)
        is_spread = len(xy) > len(table) or bool((xy != centres).any())
    if len(rows) > len(table):
        origin = replace(origin, rows=np.arange(len(rows)), lines=origin.lines[rows])
    ids = table.text("id") if table.has("id") else None
    ids = [ids[row] for row in rows.tolist()] if ids and is_spread else ids
    if frame.geographic and file.shapes is not None:
        xy = np.column_stack([beside(xy[:, 0], 0), xy[:, 1]])

    def stated_in(system: System) -> Floats:
        if system == file.system and not is_spread:
            return file.xy
        found = convert(xy, frame.system or system, system).round(9 if system.geographic else 4)
        return np.where(np.isfinite(found), found, np.nan)

    points = Points(xy, frame.geographic, ids, origin, frame.system, earth=earth)
    points = replace(points, degrees=file.degrees)
    if file.request.with_z and not frame.geographic:
        z = np.zeros(len(table)) if file.z is None else file.z * _scale(file, frame)
        points = replace(points, coordinates=np.column_stack([xy, z[rows]]))
    if frame.system is None:
        return points, rows
    if not frame.geographic:
        points = replace(points, degrees=stated_in(WGS84))
    if frame.answers != frame.system:
        written = stated_in(frame.answers) if frame.answers else np.empty((len(xy), 0))
        points = replace(points, written=written, written_in=frame.answers)
    return points, rows


def with_last_decimals(points: Points, file: Stated, frame: Frame) -> Points:
    """The file's points with their `precision`, which decides whether one is on a wall."""
    digits = last_decimals(file.corners) * _scale(file, frame) * (DEGREE if file.geographic else 1)
    digits = digits if file.shapes is None else np.full(len(points), digits.min())
    return replace(points, precision=digits)


def shapes_in(file: Stated, shapes: Shapes, frame: Frame) -> Shapes:
    if file.system == frame.system:
        return shapes
    shapes = moved(shapes, lambda corners: _converted(file, corners, frame.system))
    return across_date_line(shapes) if frame.geographic else shapes


def _states_xy(file: Stated, system: System) -> bool:
    """Degrees on an older datum can lie hundreds of metres from the same numbers in WGS 84."""
    if not system.geographic:
        return True
    return not np.allclose(convert(file.xy[:1], system, WGS84), file.xy[:1], rtol=0, atol=1e-4)


def _converted(file: Stated, positions: Floats, system: System | None) -> Floats:
    if not (file.system and system):
        return positions
    found = convert(positions, file.system, system)
    lost = np.asarray(~np.isfinite(found).all(axis=1))
    if lost.any():
        where = file.table.origin.name_rows(lost) if positions is file.xy else "a shape"
        raise InputError(
            f"{file.table.name}, {where}: the position cannot be transformed from {file.system} "
            f"to {system}. Check the position and problem.crs."
        )
    return found


def _scale(file: Stated, frame: Frame) -> float:
    """Heights are in the unit of their own file's x and y, and in metres beside degrees."""
    return file.system.metres / frame.system.metres if file.system and frame.system else 1.0
