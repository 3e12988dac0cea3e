"""How far lengths in a projection are from lengths on the ground."""

import functools
import math

import numpy as np

from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.systems import WGS84, Floats, System, convert

# How far a system's unit may be from a length on the ground: for a bare number, which is in that
# unit, and for a length with a unit, where only grids as true as UTM within its zone will do.
TOLERATED, TRUE = 0.01, 0.001
_STEP = 10.0  # metres
_MOST_PROBES = 200


def is_distorted(system: System, positions: Floats) -> bool:
    """Whether the system's unit is no measure of length at these positions.

    A system that is true wherever it is meant for, such as a UTM zone, always keeps its unit.
    """
    if system.geographic:
        return False
    if _is_mercator(system):
        return True
    return not _is_true_at_home(system) and abs(stretch(system, positions) - 1) > TOLERATED


def stretch(system: System, positions: Floats) -> float:
    """Lengths on the map over lengths on the ground, at the place and heading where it is worst.

    The worst fiftieth of the places is left out, so that a stray point decides nothing.
    """
    probes = positions[:: max(1, len(positions) // _MOST_PROBES), :2]
    probes = probes[probes.any(axis=1)] if probes.any() else probes
    scales = _scales(system, probes)
    scales = scales[np.isfinite(scales).all(axis=1)]
    if not len(scales):
        return math.inf
    worst = np.take_along_axis(scales, np.abs(scales - 1).argmax(axis=1)[:, None], axis=1)[:, 0]
    return float(worst[np.argsort(np.abs(worst - 1))[-1 - len(worst) // 50]])


def _scales(system: System, probes: Floats) -> Floats:
    """For each probe, the scale along x, y and both diagonals."""
    angles = np.radians([0, 45, 90, 135])
    steps = _STEP / system.metres * np.column_stack([np.cos(angles), np.sin(angles)])
    start = convert(np.repeat(probes, len(steps), axis=0), system, WGS84)
    end = convert((probes[:, None] + steps).reshape(-1, 2), system, WGS84)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (_STEP / ELLIPSOID.geodesics(start, end)[0]).reshape(-1, len(steps))


def _is_mercator(system: System) -> bool:
    """Mercator as a map of the world. A few national grids use it too, with a false origin."""
    crs = system.crs.source_crs if system.crs.is_bound else system.crs
    operation = crs.coordinate_operation
    method = operation.method_name.casefold() if operation else ""
    if "mercator" not in method or "transverse" in method or "oblique" in method:
        return False
    return not _is_true_at_home(system)


@functools.lru_cache(maxsize=32)
def _is_true_at_home(system: System) -> bool:
    area = system.crs.area_of_use
    if area is None:
        return False
    lon = np.linspace(area.west, area.east + 360 * (area.east < area.west), 5)
    lat = np.linspace(area.south, area.north, 5)
    home = convert(np.array(np.meshgrid(lon, lat)).reshape(2, -1).T, WGS84, system)
    return bool(np.isfinite(home).all() and (np.abs(_scales(system, home) - 1) < TOLERATED).all())
