"""Coordinate systems: reading them, converting between them, and how true their lengths are.

pyproj is imported only for a system other than WGS 84, and is kept offline.
"""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.earth import ELLIPSOID

Floats = NDArray[np.float64]

PLANAR = "planar"
_IS_WGS84 = re.compile(
    r"(?i)(urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?"
    r"(EPSG[:/]([\d.]*[:/])?4326|(OGC[:/]([\d.]*[:/])?)?CRS:?84)"
)
_IS_LOCAL = re.compile(r"(?i)\s*(LOCAL_CS|ENGCRS|ENGINEERINGCRS)\s*\[")
_UNITS = {
    **dict.fromkeys(("metre", "meter"), "metres"),
    **dict.fromkeys(("us survey foot", "foot_us"), "US survey feet"),
    **{"foot": "feet", "degree": "degrees", "kilometre": "kilometres"},
}
_ESRI = re.compile(r"(?i)^(urn:ogc:def:crs:)?EPSG:+(1\d{5})$")  # servers pass these off as EPSG's
_GEOID = re.compile(r',\s*EXTENSION\["PROJ4_GRIDS","[^"]*"\]')
# Through these PROJ would open a file of the definition's choice.
_NAMES_A_FILE = re.compile(
    r"(?i)PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL|geoid_model|\"value\"\s*:\s*\""
    r"|(grids\s*=(?!\s*@?null(\s|\"|$))|(file|model)\s*=|init\s*=(?!\s*(epsg|esri):\d+(\s|\"|$)))"
)

# How far a system's unit may be from a length on the ground: for a bare number, which is in that
# unit, and for a length with a unit, where only grids as true as UTM within its zone will do.
TOLERATED, TRUE = 0.01, 0.001
_STEP = 10.0  # metres
_MOST_PROBES = 200


@dataclass(frozen=True)
class System:
    """Positions are always east first.

    `metres` is the length of a projected system's unit, and `height_metres` that of the unit of
    heights, if the system states one. It is negative for depths.
    """

    definition: str
    name: str
    geographic: bool
    unit: str
    metres: float = 1.0
    height_metres: float | None = field(default=None, compare=False)

    @property
    def crs(self) -> Any:
        return _crs(self.definition)

    @property
    def has_code(self) -> bool:
        return bool(re.fullmatch(r"\w+:\w+", self.definition))

    def __str__(self) -> str:
        return f"{self.name} ({self.definition})" if self.has_code else self.name


WGS84 = System("EPSG:4326", "WGS 84", True, "degrees")


@functools.lru_cache(maxsize=32)
def read_system(text: str, source: str) -> System | None:
    """The system that `source`, a file or a key, states. None for a plane that lies nowhere."""
    text = text.strip()
    if text == PLANAR or _IS_LOCAL.match(text):
        return None
    if _IS_WGS84.fullmatch(text):
        return WGS84
    text = _ESRI.sub(r"ESRI:\2", _GEOID.sub("", text))  # a grid only refines a position
    refuse_named_files(text, source)
    from pyproj.exceptions import ProjError

    try:
        crs = _crs(text)
    except (ProjError, ValueError, RecursionError):
        raise InputError(
            f"{source}: {text[:60]!r} is not a known coordinate system. Use a code such as "
            "EPSG:25832, WKT or a PROJ string."
        ) from None
    return None if crs.is_engineering else _system_of(crs, source)


def is_flat(crs: str | None) -> bool:
    """Whether the user has named a plane or a projected system."""
    system = read_system(crs or PLANAR, "problem.crs")
    return crs is not None and not (system and system.geographic)


def names_a_file(text: str) -> bool:
    # JSON can spell any letter as an escape.
    return bool(_NAMES_A_FILE.search(text) or re.search(r"\\u00[2-7]", text))


def refuse_named_files(text: str, source: str) -> None:
    if names_a_file(text):
        raise InputError(
            f"{source}: its coordinate system names a grid or another file, which coverlab will "
            "not open. State the system by its EPSG code."
        )


def convert(positions: Floats, source: System, target: System) -> Floats:
    """Rows of two coordinates in another system, and infinite where that has no place for them."""
    if source == target:
        return positions
    with _offline():
        return np.column_stack(_transformer(source, target).transform(*positions.T.tolist()))


def flat_around(degrees: Floats, like: System | None = None) -> System:
    """A plane that is true about the middle of rows of longitude and latitude.

    It is in metres, or in the unit of `like`, so that an answer's z has the unit of its x and y.
    """
    middle = np.median(beside(degrees[:, 0], degrees[0, 0]))
    lon, lat = round(float(beside(middle, 0.0)), 4), round(float(np.median(degrees[:, 1])), 4)
    unit, metres = (like.unit, like.metres) if like else ("metres", 1.0)
    scale = "+units=m" if metres == 1 else f"+to_meter={metres!r}"
    definition = f"+proj=aeqd +lat_0={lat} +lon_0={lon} +datum=WGS84 {scale} +type=crs"
    return System(definition, f"a local plane centred on lat {lat}, lon {lon}", False, unit, metres)


def beside(lon: Any, centre: float) -> Any:
    """Longitudes within 180° of a centre, so that the date line parts no neighbours."""
    return lon - 360 * np.round((lon - centre) / 360)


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


def _system_of(crs: Any, source: str) -> System:
    if crs.is_compound:
        plane, *_, heights = crs.sub_crs_list
        axis = heights.axis_info[0]
        metres = axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
        return replace(_system_of(plane, source), height_metres=metres)
    if not (crs.is_geographic or crs.is_projected) or not crs.geodetic_crs.ellipsoid:
        raise InputError(
            f"{source}: {crs.name} is not a geographic or projected coordinate system. Use one "
            "that is."
        )
    # An Esri .prj has no code, and without one neither an area of use nor the best datum shift.
    code = None if crs.is_bound else crs.to_authority(min_confidence=90)
    definition = ":".join(code) if code else crs.to_wkt()
    if _IS_WGS84.fullmatch(definition):
        return WGS84
    crs = _crs(definition)
    name, axis = "a custom system" if crs.name == "unknown" else crs.name, crs.axis_info[0]
    unit = _UNITS.get(axis.unit_name.casefold(), axis.unit_name)
    metres = 1.0 if crs.is_geographic else axis.unit_conversion_factor
    system = System(definition, name, crs.is_geographic, unit, metres)
    from pyproj.exceptions import ProjError

    try:
        with _offline():
            _transformer(system, WGS84)
    except ProjError:
        raise InputError(
            f"{source}: the PROJ library cannot convert {name} to latitude and longitude. Use "
            "another coordinate system, or planar."
        ) from None
    return system


@functools.lru_cache(maxsize=32)
def _crs(definition: str) -> Any:
    import pyproj

    # The old spelling gives the same system, with a warning.
    return pyproj.CRS(re.sub(r"(?i)^\+?init=(\w+:\d+)$", r"\1", definition))


@functools.lru_cache(maxsize=32)
def _transformer(source: System, target: System) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(source.crs, target.crs, always_xy=True)


@contextlib.contextmanager
def _offline() -> Iterator[None]:
    """With PROJ_NETWORK=ON, PROJ would download grids. A calling program keeps its setting."""
    from pyproj import network

    before = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(before)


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
