"""GeoTIFF, by GDAL's one driver for it and from memory, so that it has nothing else to open."""

import math
import re
import warnings
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.archives import MAX_BYTES
from coverlab.inputs.maps.systems import Floats, refuse_named_files
from coverlab.inputs.meshes.elevation.grid import Grid, check_cells
from coverlab.inputs.text import decode
from coverlab.inputs.unread import refusing_damage

_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_POINT_GEO_IGNORE": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # which has the unit of the heights
}
_EMBEDDED_WKT = re.compile(rb"ESRI PE String = [^\0]*")


def parse_geotiff(data: bytes, name: str, world_file: bytes | None) -> Grid:
    import rasterio

    # GDAL hands such a definition to PROJ before we could look at it.
    for definition in _EMBEDDED_WKT.findall(data):
        refuse_named_files(definition.decode("latin-1"), name)
    damaged = (
        f"{name} is truncated or damaged, or uses an unsupported compression method. Download it "
        "again, or export it as a plain GeoTIFF."
    )
    with (
        refusing_damage(damaged),
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(**_SETTINGS),
        rasterio.MemoryFile(data) as file,
        file.open(driver="GTiff", GEOREF_SOURCES="INTERNAL") as raster,
    ):
        return _read(raster, name, world_file)


def _read(raster: Any, name: str, world_file: bytes | None) -> Grid:
    # First of all, since GDAL opens that file as soon as it is asked for a mask.
    if raster.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None:
        raise InputError(
            f"{name} names another file for its overviews, which coverlab will not open. Export "
            "it as a plain GeoTIFF."
        )
    _refuse_pictures(raster, name)
    to_map = _to_map(raster, name, world_file)
    check_cells(name, raster.width, raster.height)
    if math.prod(raster.block_shapes[0]) * raster.count * 8 > MAX_BYTES:
        raise InputError(f"{name} has tiles that unpack to more than 1 GiB. Export it again.")
    heights = raster.read(1, masked=True).astype(np.float64).filled(np.nan)
    heights = heights * raster.scales[0] + raster.offsets[0]
    notes = []
    if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
        notes.append(
            f"{name} holds values from 0 to 255, which were read as heights. Check that it is not "
            "a hillshade or another grey picture."
        )
    crs = raster.crs.to_wkt() if raster.crs else None
    band = " ".join([raster.descriptions[0] or "", *map("=".join, raster.tags(1).items())])
    return Grid(name, heights, to_map, crs, raster.units[0] or None, tuple(notes), band)


def _refuse_pictures(raster: Any, name: str) -> None:
    bands = [band.name for band in raster.colorinterp if band.name != "alpha"]
    if set(bands) - {"gray", "undefined"}:
        kind = "is a colour picture"
    elif len(bands) != 1:
        kind = f"has {len(bands)} bands"
    elif "complex" in raster.dtypes[0]:
        kind = "holds complex numbers"
    else:
        return
    raise InputError(f"{name} {kind}, so it is not an elevation grid. Give one band of heights.")


def _to_map(raster: Any, name: str, world_file: bytes | None) -> Floats:
    if not raster.transform.is_identity:
        to_map = np.array(raster.transform[:6]).reshape(2, 3)
        to_map[:, 2] += to_map[:, :2].sum(axis=1) / 2  # GDAL counts from a cell's corner
    elif world_file is not None:
        to_map = _parse_world_file(world_file, name)
    elif raster.gcps[0] or raster.rpcs:
        raise InputError(
            f"{name} is georeferenced only by control points. Warp it to a regular grid."
        )
    else:
        raise InputError(
            f"{name} is a TIFF image with no georeferencing, so its cells have no size. "
            "Export it as GeoTIFF, or put its .tfw file beside it."
        )
    if not (np.isfinite(to_map).all() and np.linalg.det(to_map[:, :2])):
        raise InputError(f"{name} has cells of zero area. Export it again.")
    return to_map


def _parse_world_file(data: bytes, name: str) -> Floats:
    """Its six numbers are the columns of the matrix, and already refer to centres."""
    words = decode(data, f"The world file of {name}").replace(",", ".").split()
    with refusing_damage(f"The world file (.tfw) of {name} should have six numbers."):
        return np.array(words, dtype=float).reshape(3, 2).T
