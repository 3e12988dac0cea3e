"""Features as a table: a point for each, and then a column for each attribute."""

import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.maps.shapes import Shapes, central_points
from coverlab.inputs.maps.systems import read_system
from coverlab.inputs.tables.roles import columns_for
from coverlab.inputs.tables.sheet import TEXT, Column, Geometry, Sheet, as_text, check_size

DEEPEST = 100
TOO_DEEP = f"is nested more than {DEEPEST} levels deep"
_NOT_A_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^"()\[\]{}]+', re.DOTALL)
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})*+")
_POINT, _POLYGON, _LINES = 1, 3, (2, 8)


def attribute_sheet(rows: Sequence[Mapping[str, Any]], name: str, **about: Any) -> Sheet:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_size(name, len(rows), len(keys) + 2)
    columns = [Column.of_values([row.get(key) for row in rows]) for key in keys]
    return Sheet(list(map(as_text, keys)), columns, np.arange(1, len(rows) + 1), "feature", **about)


def with_shapes(
    sheet: Sheet, shapes: Shapes, geometry: Geometry, name: str, *, in_degrees: bool = False
) -> Sheet:
    """As `with_points`, for shapely's geometries. A row without one has None."""
    import shapely

    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    corners, row = shapely.get_coordinates(shapes, return_index=True)
    if len(wrong := row[~np.isfinite(corners).all(axis=1)]):
        raise InputError(
            f"{name}, {sheet.unit} {sheet.lines[wrong[0]]}: its geometry has a coordinate that is "
            "not a finite number. Repair or remove it."
        )
    if len(row) > np.count_nonzero(np.bincount(row)):
        geometry = replace(geometry, shapes=shapes)
    axes = [number_column(values) for values in central_points(shapes).T]
    return with_points(sheet, axes, geometry, name, in_degrees=in_degrees)


def with_points(
    sheet: Sheet, axes: Sequence[Column], geometry: Geometry, name: str, *, in_degrees: bool = False
) -> Sheet:
    """Puts the coordinates first. `in_degrees` holds unless a system is declared."""
    notes = list(sheet.notes)
    if geometry.crs is not None:
        try:
            system = read_system(geometry.crs, name)
            in_degrees = system is not None and system.geographic
        except InputError as error:
            notes.append(f"The declared coordinate system is ignored. {error}")
            geometry, in_degrees = replace(geometry, crs=None), False
    names = ["lon", "lat"] if in_degrees else ["x", "y"]
    # Many programs write a height of 0 where they have none.
    if len(axes) > 2 and ((axes[2].cells != "") & (axes[2].cells != "0")).any():
        names.append("z")
    elif len(axes) > 2 and not (in_degrees and _is_our_own(sheet)):
        geometry = replace(geometry, flat=True)
    return replace(
        sheet,
        header=[*names, *_apart_from_geometry(list(sheet.header), names)],
        columns=[*axes[: len(names)], *sheet.columns],
        units=[""] * len(names) + list(sheet.units) if sheet.units else (),
        notes=notes,
        geometry=geometry,
        outlines=None,
    )


def number_column(values: np.ndarray) -> Column:
    """NaN is a blank. By way of text, a 32-bit 0.1 stays 0.1."""
    given = ~np.isnan(values)
    cells = np.where(given, values.astype(TEXT), "")
    whole = given & (np.abs(values) < 1e16) & (values == np.round(values))
    cells[whole] = values[whole].astype(np.int64).astype(TEXT)
    return Column(cells, given)


def _is_our_own(sheet: Sheet) -> bool:
    """Beside degrees, --out writes z as an attribute of rows that it numbers or calls sensor."""
    marks = {"site": r"\d*", "target": r"\d+", "name": "(sensor)+"}
    return "z" in sheet.header and any(
        key in marks and re.fullmatch(marks[key], "".join(column.cells.tolist()))
        for key, column in zip(sheet.header, sheet.columns, strict=True)
    )


def _apart_from_geometry(keys: list[str], axes: list[str]) -> list[str]:
    """The geometry is the position, even where attributes hold other or older coordinates."""
    for role in ("x", "y", "lat", "lon", *axes):
        while columns := columns_for(keys, role):
            keys = [f"properties/{key}" if c in columns else key for c, key in enumerate(keys)]
    return keys


def is_too_deep(shape: str | bytes | None) -> bool:
    """For WKT, GeoJSON, or WKB as bytes or in hex. GEOS parses by recursion, and would crash."""
    if not shape or len(shape) < 9 * DEEPEST:  # a level takes at least nine characters
        return False
    if isinstance(shape, bytes):
        return _is_deep_wkb(shape)
    if (digits := _HEX.match(shape)) and digits.end():
        return _is_deep_wkb(bytes.fromhex(digits[0]))
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", shape).encode(), np.uint8)
    return bool(np.where(np.isin(brackets, list(b"([{")), 1, -1).cumsum().max(initial=0) > DEEPEST)


def _is_deep_wkb(data: bytes) -> bool:
    """Steps from one part's header to the next. `remaining` counts the parts at each level."""
    at, order, remaining = 0, "<", [1]
    while 0 < len(remaining) <= DEEPEST and at + 13 <= len(data):
        if not remaining[-1]:
            remaining.pop()
            continue
        remaining[-1] -= 1
        order = {0: ">", 1: "<"}.get(data[at], order)
        (code,) = struct.unpack_from(f"{order}I", data, at + 1)
        # ISO counts z and m in thousands. PostGIS has flags for them, and for an SRID.
        iso, kind = divmod(code & 0xFFFF, 1000)
        width = 8 * (2 + (iso in (1, 3) or code >> 31) + (iso in (2, 3) or code >> 30 & 1))
        at += 5 + 4 * (code >> 29 & 1)
        (count,) = struct.unpack_from(f"{order}I", data, at)
        at += width if kind == _POINT else 4
        if kind in _LINES:
            at += count * width
        elif kind == _POLYGON:
            while count and at + 4 <= len(data):
                at += 4 + width * struct.unpack_from(f"{order}I", data, at)[0]
                count -= 1
        elif kind != _POINT:
            remaining.append(count)
    return len(remaining) > DEEPEST
