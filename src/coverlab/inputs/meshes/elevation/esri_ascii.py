"""Esri's ASCII grid: a few lines of keys and values, then the heights row by row from the north."""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.meshes.elevation.grid import Grid, check_cells
from coverlab.inputs.text import decode
from coverlab.inputs.unread import first_lines, refusing_damage

_KEY = r"(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cell_?size|d[xy]|nodata(?:_?value)?)"
_ENTRY = re.compile(rf"(?i)[\s;]*{_KEY}[ \t;:=]+([^\s;]+)")
_DEFAULT_NODATA = -9999.0


def is_esri_ascii(data: bytes) -> bool:
    return bool({"ncols", "nrows"} <= _entries(first_lines(data))[0].keys())


def parse_esri_ascii(data: bytes, name: str) -> Grid:
    header = {
        key: _number(value, key, name) for key, value in _entries(first_lines(data))[0].items()
    }
    if not all(header.get(key, 0.5).is_integer() for key in ("ncols", "nrows")):
        raise InputError(f"{name} needs whole numbers for ncols and nrows. Correct its header.")
    columns, rows = int(header["ncols"]), int(header["nrows"])
    check_cells(name, columns, rows)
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
    heights = np.fromiter(itertools.islice(_values(text, count, name), count + 1), np.float64)
    if len(heights) != count:
        found = f"only {len(heights):,}" if len(heights) < count else "more"
        raise InputError(
            f"{name} states {count:,} cells but has {found} heights. "
            "Correct ncols and nrows, or export it again."
        )
    return heights


def _values(text: str, count: int, name: str) -> Iterator[float]:
    end = _entries(text)[1]
    # The format groups no thousands, so a comma is the decimal mark of the exporter's locale.
    lines = io.StringIO(text[end:].replace(",", ".").replace(";", " "))
    for number, line in enumerate(lines, start=text.count("\n", 0, end) + 1):
        fault = "heights should be numbers with spaces between them. Correct the line."
        with refusing_damage(f"{name}, line {number}: {fault}"):
            yield from map(float, line.split(maxsplit=count + 1)[: count + 1])
