"""What a grid's numbers refer to: the system of its x and y, and the unit and way up of its z."""

import math
import re

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.systems import System, read_system
from coverlab.inputs.meshes.elevation.grid import Grid

_UNITS = (
    (r"m|met(re|er)s?", "metres", 1.0),
    (r"(international )?(ft|f[oe]{2}t)", "feet", 0.3048),
    (r"us.?(survey.?)?(ft|f[oe]{2}t)|(ft|foot).?us", "US survey feet", 1200 / 3937),
    (r"dm|decimet(re|er)s?", "decimetres", 0.1),
    (r"cm|centimet(re|er)s?", "centimetres", 0.01),
    (r"mm|millimet(re|er)s?", "millimetres", 0.001),
    (r"km|kilomet(re|er)s?", "kilometres", 1000.0),
    (r"fathoms?", "fathoms", 1.8288),
)
_ARCINFO_UNIT = re.compile(r"(?i)\bZunits\s+([a-z]+)")
_VERTICAL_NAME = re.compile(r'VERT_?CR?S\["[^"]*')
_WIDEST_CELL = 5  # in degrees


def system_of(grid: Grid, crs: str | None) -> tuple[System | None, list[str]]:
    """The file's own system or else that of problem.crs, and notes on the choice."""
    given = read_system(crs, "problem.crs") if crs else None
    if grid.crs and re.match(r"(?i)projection\s", grid.crs):
        own = _from_arcinfo(grid.crs, grid.name)
        if own is None and not crs:
            raise InputError(
                f"The .prj of {grid.name} is in ArcInfo's old format, with a coordinate system "
                "that coverlab cannot identify. State it with problem.crs, as in "
                "problem.crs=EPSG:2263."
            )
    else:
        own = read_system(grid.crs, grid.name) if grid.crs else None
    if own and crs and own != given:
        return own, [f"{grid.name} declares {own}, which was used in place of problem.crs."]
    if not (own or crs) and _could_be_degrees(grid):
        raise InputError(
            f"{grid.name} declares no coordinate system, and its x and y could be degrees. Give "
            "problem.crs=EPSG:4326 if they are, or problem.crs=planar if x, y and the heights all "
            "have the same unit."
        )
    # The two are equal here, but only one may have a vertical part.
    return own if own and (own.height_metres or not given) else given, []


def height_unit_of(grid: Grid, system: System) -> tuple[str, float] | None:
    """The name of the unit and its length in metres, if the band or the system states one."""
    arcinfo = _ARCINFO_UNIT.search(grid.crs or "")
    for stated in (grid.height_unit, arcinfo and arcinfo[1]):
        for pattern, unit, metres in _UNITS:
            if stated and re.fullmatch(pattern, stated.strip(), re.IGNORECASE):
                return unit, metres
    own = abs(system.height_metres or 0)
    names = (unit for _, unit, metres in _UNITS if math.isclose(own, metres))
    return (next(names, f"units of {own:g} m"), own) if own else None


def holds_depths(grid: Grid, system: System | None) -> bool:
    """Whether the values count downwards."""
    if stated := re.search(r"(?i)positive[\s=:_]+(up|down)", grid.band):
        return stated[1].lower() == "down"
    if system and (system.height_metres or 0) < 0:
        return True
    names = " ".join([grid.band, *_VERTICAL_NAME.findall(grid.crs or "")]).lower()
    is_named = re.search(r"(?<!bit.)(?<!bit)depth", names) and not re.search("elev|height", names)
    # Programs write depths with either sign. With both, the bed lies below the surface.
    return bool(is_named and np.nansum(np.sign(grid.heights)) > 0)


def _could_be_degrees(grid: Grid) -> bool:
    return grid.cell_size <= _WIDEST_CELL and bool((np.abs(grid.centres(2)) < (361, 91)).all())


def _from_arcinfo(text: str, name: str) -> System | None:
    """ArcInfo's lines of keys and values, which PROJ does not read. Only the usual cases."""
    keys = dict(re.findall(r"(?m)^\s*(\w+)[ \t]+(\S+)", text.upper()))
    datum, zone = keys.get("DATUM"), keys.get("ZONE", "")
    shifted = any(re.search(r"[1-9]", keys.get(key, "")) for key in ("XSHIFT", "YSHIFT"))
    if datum not in ("WGS84", "NAD83", "NAD27") or shifted:
        return None
    kind = keys.get("PROJECTION"), keys.get("UNITS")
    if kind == ("GEOGRAPHIC", "DD"):
        code = {"WGS84": 4326, "NAD83": 4269, "NAD27": 4267}[datum]
    elif (
        kind == ("UTM", "METERS")
        and zone.isdigit()
        and 1 <= int(zone) <= (60 if datum == "WGS84" else 22)
    ):
        code = {"WGS84": 32600, "NAD83": 26900, "NAD27": 26700}[datum] + int(zone)
    else:
        return None
    return read_system(f"EPSG:{code}", name)
