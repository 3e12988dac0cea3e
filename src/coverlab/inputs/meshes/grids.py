"""Elevation grids: GeoTIFF or Esri ASCII, alone or in a zip archive with their side files.

GeoTIFF is read by GDAL's one driver for it and from memory, so that it has nothing else to open.
Esri's format is read here, because GDAL takes a damaged cell for 0.
"""

import array
import io
import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.files import MAX_BYTES, Archive, InputFile, decode, is_archive
from coverlab.inputs.maps.systems import Floats, refuse_named_files
from coverlab.inputs.signatures import (
    RASTERS,
    TIFF,
    WORLD_FILES,
    first_lines,
    is_raster,
    refusing_damage,
)

MAX_CELLS = 4_200_000  # a little over 2048 × 2048
# What programs write for "no data", often without declaring it. No ground is that low or high.
_FILLERS = (-9999, -32767, -32768, -99999, -999999, 32767, 65535)
_HIGHEST = 1e9
_KEY = r"(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cell_?size|d[xy]|nodata(?:_?value)?)"
_ENTRY = re.compile(rf"(?i)[\s;]*{_KEY}[ \t;:=]+([^\s;]+)")
_DEFAULT_NODATA = -9999.0
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_POINT_GEO_IGNORE": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # which has the unit of the heights
}
_EMBEDDED_WKT = re.compile(rb"ESRI PE String = [^\0]*")


@dataclass(frozen=True)
class Grid:
    """`heights` is rows × columns, with NaN where there is none.

    `to_map` is the 2 × 3 matrix that takes (column, row, 1) to the x and y of that cell's centre.
    `crs` and `height_unit` are as the file states them. `band` has the band's name and tags.
    """

    name: str
    heights: Floats
    to_map: Floats
    crs: str | None = None
    height_unit: str | None = None
    notes: tuple[str, ...] = ()
    band: str = ""

    @property
    def cell_size(self) -> float:
        return float(np.hypot(*self.to_map[:, :2]).max())

    def centres(self, most_each_way: int | None = None) -> Floats:
        """Rows of x and y: for every cell, or for an even sample that includes the corners."""
        sizes = self.heights.shape
        steps = (
            np.linspace(0, size - 1, min(size, most_each_way or size)).round() for size in sizes
        )
        row, column = (index.ravel() for index in np.meshgrid(*steps, indexing="ij"))
        return np.column_stack([a * column + b * row + c for a, b, c in self.to_map])


def _check_cells(name: str, columns: int, rows: int) -> None:
    if columns * rows > MAX_CELLS:
        percent = max(int(100 * (MAX_CELLS / (columns * rows)) ** 0.5), 1)
        raise InputError(
            f"{name} has {columns:,} × {rows:,} cells, and the limit for a terrain is "
            f"{MAX_CELLS:,}. Crop it or make its cells larger, as with gdal_translate "
            f"-outsize {percent}% {percent}% -r average."
        )
    if min(columns, rows) < 2:
        raise InputError(f"{name} has {columns} × {rows} cells. A terrain needs at least 2 × 2.")


def is_grid(file: InputFile) -> bool:
    if is_archive(file.data):
        return bool(_grids_in(Archive(file.data, file.name)))
    return is_raster(file.data)


def read_grid(file: InputFile) -> Grid:
    data, sides = _unpacked(file) if is_archive(file.data) else (file.data, {})
    if data.startswith(TIFF):
        world_file = next((sides[suffix] for suffix in WORLD_FILES if suffix in sides), None)
        grid = _parse_geotiff(data, file.name, world_file)
    elif is_raster(data):
        grid = _parse_esri_ascii(data, file.name)
    else:
        raise InputError(f"{file.name} holds no Esri ASCII grid or GeoTIFF. Export one of those.")
    if ".prj" in sides and (not grid.crs or grid.crs.startswith("LOCAL_CS")):
        grid = replace(grid, crs=decode(sides[".prj"], f"The .prj of {file.name}").strip() or None)
    return _without_fillers(grid)


def _grids_in(archive: Archive) -> list[str]:
    return [member for member in archive.names if member.lower().endswith(RASTERS)]


def _unpacked(file: InputFile) -> tuple[bytes, dict[str, bytes]]:
    archive = Archive(file.data, file.name)
    member, *others = _grids_in(archive)
    if others:
        raise InputError(
            f"{file.name} holds {len(others) + 1} grids, such as {member[:60]!r} and "
            f"{others[0][:60]!r}. Unpack it, and give the one with the heights or a list of tiles."
        )
    files = archive.with_side_files(member)
    return files[member[member.rindex(".") :].casefold()], files


def _without_fillers(grid: Grid) -> Grid:
    filled = np.isin(grid.heights, _FILLERS) | (np.abs(grid.heights) > _HIGHEST)
    if not filled.any():
        return grid
    note = (
        f"{grid.name} has heights such as {grid.heights[filled][0]:g} in {filled.sum():,} of its "
        "cells. They were read as missing data and left as holes."
    )
    return replace(grid, heights=np.where(filled, np.nan, grid.heights), notes=(*grid.notes, note))


def _parse_esri_ascii(data: bytes, name: str) -> Grid:
    header = {
        key: _number(value, key, name) for key, value in _entries(first_lines(data))[0].items()
    }
    if not all(header.get(key, 0.5).is_integer() for key in ("ncols", "nrows")):
        raise InputError(f"{name} needs whole numbers for ncols and nrows. Correct its header.")
    columns, rows = int(header["ncols"]), int(header["nrows"])
    _check_cells(name, columns, rows)
    (west, width), (south, height) = (_first_centre(header, axis, name) for axis in "xy")
    heights = _heights(decode(data, name), columns * rows, name).reshape(rows, columns)
    heights[heights == header.get("nodata", _DEFAULT_NODATA)] = np.nan
    return Grid(
        name, heights, np.array([[width, 0, west], [0, -height, south + (rows - 1) * height]])
    )


def _entries(text: str) -> tuple[dict[str, str], int]:
    """The header's values under one spelling of each key, and where the header ends."""
    entries, end = {}, 0
    while entry := _ENTRY.match(text, end):
        key = entry[1].lower().replace("_", "").replace("centre", "center").removesuffix("value")
        entries[key], end = entry[2], entry.end()
    return entries, end


def _number(text: str, key: str, name: str) -> float:
    with refusing_damage(f"{name}: {key} is {text[:40]!r}, not a number. Correct it."):
        return float(text.replace(",", "."))


def _first_centre(header: dict[str, float], axis: str, name: str) -> tuple[float, float]:
    """Along one axis: the centre of the south-western cell, and the size of a cell."""
    size = header.get(f"d{axis}", header.get("cellsize", np.nan))
    centre = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + size / 2)
    if not (0 < size < np.inf and np.isfinite(centre)):
        raise InputError(
            f"{name} needs a cellsize above 0, and {axis}llcorner or {axis}llcenter. "
            "Correct its header."
        )
    return centre, size


def _heights(text: str, count: int, name: str) -> Floats:
    """Lines may break anywhere, so only the number of values counts."""
    end, heights = _entries(text)[1], array.array("d")
    fault = "heights should be numbers with spaces between them. Correct the line."
    # The format groups no thousands, so a comma is the decimal mark of the exporter's locale.
    lines = io.StringIO(text[end:].replace(",", ".").replace(";", " "))
    for number, line in enumerate(lines, start=text.count("\n", 0, end) + 1):
        if len(heights) <= count:
            with refusing_damage(f"{name}, line {number}: {fault}"):
                heights.extend(map(float, line.split(maxsplit=count + 1)[: count + 1]))
    if len(heights) != count:
        found = f"only {len(heights):,}" if len(heights) < count else "more"
        raise InputError(
            f"{name} states {count:,} cells but has {found} heights. "
            "Correct ncols and nrows, or export it again."
        )
    return np.array(heights)


def _parse_geotiff(data: bytes, name: str, world_file: bytes | None) -> Grid:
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
        return _read_band(raster, name, world_file)


def _read_band(raster: Any, name: str, world_file: bytes | None) -> Grid:
    # First of all, since GDAL opens that file as soon as it is asked for a mask.
    if raster.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None:
        raise InputError(
            f"{name} names another file for its overviews, which coverlab will not open. Export "
            "it as a plain GeoTIFF."
        )
    _refuse_pictures(raster, name)
    to_map = _to_map(raster, name, world_file)
    _check_cells(name, raster.width, raster.height)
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
        # Its six numbers are the columns of the matrix, and already refer to centres.
        words = decode(world_file, f"The world file of {name}").replace(",", ".").split()
        with refusing_damage(f"The world file (.tfw) of {name} should have six numbers."):
            to_map = np.array(words, dtype=float).reshape(3, 2).T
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
