"""Settles the systems of a problem's tables together, and asks where the answer hangs on one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.columns import GLOBE
from coverlab.inputs.maps.extent import (
    are_map_sized,
    core,
    could_be_degrees,
    fit_degrees,
    lie_as_a_town,
    overlap,
)
from coverlab.inputs.maps.lengths import read_lengths, unit_of
from coverlab.inputs.maps.stated import Request, Stated, read_stated
from coverlab.inputs.maps.systems import WGS84, Floats, System, convert
from coverlab.inputs.maps.units import METRES, Unit
from coverlab.inputs.tables.table import Table

_SAME_PLACE = 2000.0  # metres, enough for degrees with two decimals
_WEB_MERCATOR = System("EPSG:3857", "Web Mercator", False, "metres")
_MERCATOR_EDGE = 20037509


def settle(
    tables: Sequence[tuple[Table, Request]], reach: float | None, scene: System | None
) -> list[Stated]:
    """Afterwards all the tables have a system, or none has.

    `reach` is the sensors' longest range: 0 if they have none, and None if the tables' system
    decides no distance. `scene` is a terrain's system.
    """
    files = [read_stated(table, request) for table, request in tables]
    if not any(file.basis == "named" for file in files):
        files = [_taking_key(file, table) for file, (table, _) in zip(files, tables, strict=True)]
    for row, (table, request) in enumerate(tables):
        if _needs_its_degrees(files[row]):
            files[row] = read_stated(table, replace(request, prefer=GLOBE))
    known = [(scene, "the scene")] if scene else []
    known += [(file.system, file.table.name) for file in files if file.system]
    if reach is not None:
        for file in files:
            _refuse_degrees(file, files, reach)
    if known:
        may_borrow = reach is None or (scene is not None and not reach)
        return [_placed(file, *known[0], may_borrow=may_borrow) for file in files]
    for file in files if reach else ():
        if file.basis == "unknown":
            refuse_map_sized(file.table.name, file.corners)
    units = {unit: f.table.name for f in files if (unit := unit_of(f.table, "x"))}
    if len(units) > 1:
        both = " and ".join(f"{name} in {unit}" for unit, name in units.items())
        raise InputError(
            f"x and y are in two different units: {both}. Convert one, or give problem.crs."
        )
    return files


def with_clear_heights(file: Stated, sites: System | None, unit: Unit) -> Stated:
    """Beside degrees a column of bare heights is in metres, unless another file is in feet."""
    table = file.table
    if not (unit.foreign and sites and file.geographic) or file.z is None or file.has_own_z:
        return file
    if "site" in table.header and {"x", "properties/x"} & set(table.header):  # as --out writes it
        return replace(file, z=file.z * sites.metres)
    read_lengths(table, "z", unit)  # which refuses them
    return file


def refuse_map_sized(name: str, positions: Floats) -> None:
    """For positions with no system, where a range is to be measured."""
    if are_map_sized(positions):
        raise InputError(
            f"{_finding(name, positions)} and are as large as map coordinates, whose unit may be "
            f"a metre, a foot or a stretched metre. {choices(positions)}"
        )


def choices(
    positions: Floats, key: str = "problem.crs", likely: System | None = None, *, plane: bool = True
) -> str:
    """The systems that these positions may be in, ready to paste."""
    found = []
    if fit_degrees(positions):
        found.append(f"{key}=EPSG:4326 if they are longitude and latitude")
    if likely and not likely.geographic and likely.has_code:
        found.append(f"{key}={likely.definition} if they are in {likely.name} too")
    middle = np.median(positions[:, :2], axis=0)
    if are_map_sized(positions) and np.abs(middle).max() < _MERCATOR_EDGE and not found:
        lon, lat = convert(middle[None], _WEB_MERCATOR, WGS84)[0]
        found.append(
            f"{key}=EPSG:3857 if they are Web Mercator, and so near lat {lat:.2f}, lon {lon:.2f}"
        )
    if not (plane and fit_degrees(positions)):
        found.append(f"{key} to the EPSG code of their UTM zone, national grid or state plane")
    if plane:
        found.append(f"{key}=planar if they are plain x and y")
    return f"Set {', or '.join(found)}."


def _finding(name: str, positions: Floats) -> str:
    (west, south), (east, north) = core(positions).min(axis=0), core(positions).max(axis=0)
    return (
        f"x and y in {name} have no declared coordinate system "
        f"(x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g})"
    )


def _taking_key(file: Stated, table: Table) -> Stated:
    """No file needs problem.crs, so it may be meant for a GeoJSON file with small numbers."""
    request = file.request
    is_customary = request.crs and file.basis == "customary" and file.geometry
    if is_customary and not could_be_degrees(file.corners):
        return read_stated(table, replace(request, insist=True))
    return file


def _needs_its_degrees(file: Stated) -> bool:
    """Whether a table with both kinds has x and y that problem.crs is not meant for."""
    if file.degrees is None or file.system is None or any(map(file.table.has_named, "xy")):
        return False
    rows = np.flatnonzero(~np.isnan(file.degrees[:, 0]))[:200]
    gaps = ELLIPSOID.geodesics(convert(file.xy[rows], file.system, WGS84), file.degrees[rows])[0]
    return bool(np.median(np.nan_to_num(gaps, nan=np.inf)) > _SAME_PLACE)


def _refuse_degrees(file: Stated, files: Sequence[Stated], reach: float) -> None:
    name, corners = file.table.name, file.corners
    is_shared_key = file.basis == "named" and not file.request.insist and not file.geographic
    if not (file.basis == "unknown" or (is_shared_key and file.system)):
        return
    if unit_of(file.table, "x") in METRES or not could_be_degrees(corners, reach):
        return
    larger = [own for own in files if not fit_degrees(own.corners)]
    if any(own.system == file.system and overlap(corners, own.corners) for own in larger):
        return  # a few points near the origin of a large plane
    own_key = f"problem.crs.{file.request.key}"
    if file.system is None:
        key = own_key if any(own.system is None for own in larger) else "problem.crs"
        raise InputError(
            f"{_finding(name, corners)} and could be degrees or lengths, which gives different "
            f"answers. {choices(corners, key, plane=not any(own.system for own in files))}"
        )
    if larger or lie_as_a_town(corners):
        raise InputError(
            f"{name}: x and y look like longitude and latitude, not like {file.system}. "
            f"Name this file's own system, as in {own_key}=EPSG:4326."
        )


def _placed(file: Stated, system: System, owner: str, *, may_borrow: bool) -> Stated:
    if file.system:
        return file
    name = file.table.name
    if system.geographic or not may_borrow:
        key = f"problem.crs.{file.request.key}" if file.request.crs else "problem.crs"
        raise InputError(
            f"{_finding(name, file.corners)}, but {owner} is in {system}. "
            f"{choices(file.corners, key, system, plane=False)}"
        )
    return replace(file, system=system, basis="customary").with_note(
        f"{name} declares no coordinate system, so it was assumed to use the same one as {owner}: "
        f"{system}. If that is wrong, name its system in problem.crs."
    )
