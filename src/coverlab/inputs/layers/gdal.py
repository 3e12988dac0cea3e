"""Reads a layer with GDAL, from memory.

GDAL picks its driver by the content, and some drivers open other files or URLs. So it is given
only bytes that the caller has found to be a shapefile or a GeoPackage.
"""

import warnings
from typing import NamedTuple

import numpy as np

from coverlab.inputs.layers.features import number_column
from coverlab.inputs.maps.shapes import Shapes
from coverlab.inputs.tables.sheet import Column, Sheet
from coverlab.inputs.unread import refusing_damage


class Features(NamedTuple):
    """`keys` are the features' numbers in the file."""

    attributes: Sheet
    keys: Column
    shapes: Shapes | None
    crs: str | None


def read_features(
    data: bytes, name: str, layer: str | None = None, encoding: str | None = None
) -> Features:
    import pyogrio.raw
    import shapely

    damaged = f"{name} is damaged, or has an unusual kind of geometry. Export the layer again."
    # The warnings are about M values and the name in memory.
    with refusing_damage(damaged), warnings.catch_warnings(action="ignore"):
        about, keys, outlines, fields = pyogrio.raw.read(
            data,
            layer=layer,
            # In Latin-1 each byte is a letter, so that Python can decode, and forgive, them.
            encoding=encoding and "ISO-8859-1",
            return_fids=True,
            datetime_as_string=True,
        )
        shapes = None if outlines is None else shapely.from_wkb(outlines, on_invalid="fix")
    header = _column(about["fields"], encoding).cells.tolist()
    columns = [_column(values, encoding) for values in fields]
    sheet = Sheet(header, columns, np.arange(1, len(keys) + 1), "feature")
    return Features(sheet, _column(keys), shapes, about["crs"])


def _column(values: np.ndarray, encoding: str | None = None) -> Column:
    if values.dtype.kind == "f":
        return number_column(values)
    cells = values.tolist()
    for row, cell in enumerate(cells if encoding and values.dtype.kind == "O" else ()):
        if isinstance(cell, str) and not cell.isascii():
            cells[row] = cell.encode("latin-1").decode(str(encoding), errors="replace")
    return Column.of_values(cells)
