"""A layer of points as a file for spreadsheets and map programs."""

import html
import io
import json
import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.answers.layer import Layer, legal_text
from coverlab.outputs.delimited import Row, csv_file

_DEGREES, _PLANE = ("lon", "lat"), ("x", "y", "z")

_MOST_WORKSHEET_ROWS = 2**20 - 1
_COLUMN_WIDTHS = 12, 40

# Without it a map program, or coverlab itself, would take x and y for degrees.
_GEOJSON_PLANAR = {"type": "name", "properties": {"name": 'LOCAL_CS["x and y as in the input"]'}}

# GDAL writes this name as the standard's own system -1.
_GPKG_UNDEFINED = 'LOCAL_CS["Undefined Cartesian SRS"]'
# Map programs built on GDAL before 3.7 warn of a later version.
_GPKG_VERSION = {"VERSION": "1.2"}
_WKB_POINTS = {2: 1, 3: 1001}

NOT_ON_EARTH = (
    "KML needs latitude and longitude, and it is not known where on Earth these positions lie. "
    "Give files with coordinates and name their system with problem.crs, or use .gpkg or .csv."
)
_KML_TYPES = {bool: "bool", int: "int", float: "double"}
# Colours are opacity, blue, green, red.
_KML_STYLES = (
    '<Style id="covered"><IconStyle><color>ff37781b</color></IconStyle></Style>',
    '<Style id="missed"><IconStyle><color>ff1f30d7</color></IconStyle></Style>',
    '<Style id="view"><LineStyle><color>ffb4771f</color></LineStyle>'
    "<PolyStyle><color>40b4771f</color></PolyStyle></Style>",
)


def layer_file(layer: Layer, ending: str, views: Sequence[Sequence[Any]] = ()) -> bytes:
    """`views` has each row's outlines, as arrays of longitude and latitude. Only KML shows them."""
    match ending:
        case ".csv":
            return csv_file(layer.columns, layer.rows)
        case ".xlsx":
            return _workbook(layer)
        case ".geojson":
            return _geojson(layer)
        case ".gpkg":
            return _geopackage(layer)
        case ".kml":
            return _kml(layer, views)
    raise ValueError(f"There is no format with the ending {ending}.")


def check_worksheet_rows(count: int) -> None:
    if count > _MOST_WORKSHEET_ROWS:
        raise InputError(
            f"A worksheet holds at most {_MOST_WORKSHEET_ROWS:,} rows, and there are {count:,}. "
            "Use .csv or .gpkg."
        )


def _position(row: Row, axes: Sequence[str]) -> list[float]:
    """A point's coordinates, or none for a row that has only a name. A line lies along y = 0."""
    place = [row[name] for name in axes if name in row]
    if place and axes == _DEGREES and abs(place[0]) > 180:
        place[0] = round((place[0] + 180) % 360 - 180, 12)
    return place + [0.0] * (2 - len(place)) if place else []


def _workbook(layer: Layer) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    check_worksheet_rows(len(layer.rows))
    book = Workbook(write_only=True)
    sheet = book.create_sheet(layer.name)
    sheet.freeze_panes = "A2"
    for number, name in enumerate(layer.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _column_width(layer, name)

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, legal_text(value))
        # Else =1+1 would be a formula and #N/A an error, and an edit would turn 007 into 7.
        text.data_type, text.number_format = "s", "@"
        return text

    sheet.append([cell(name) for name in layer.columns])
    for row in layer.rows:
        sheet.append([cell(row.get(name)) for name in layer.columns])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _column_width(layer: Layer, name: str) -> int:
    texts = [name, *(row[name] for row in layer.rows if isinstance(row.get(name), str))]
    return min(max(max(map(len, texts)) + 2, _COLUMN_WIDTHS[0]), _COLUMN_WIDTHS[1])


def _geojson(layer: Layer) -> bytes:
    """In degrees, as its standard asks, wherever they are known."""
    axes = _DEGREES if layer.in_degrees else _PLANE
    system = {"crs": _GEOJSON_PLANAR} if layer.in_plane and not layer.in_degrees else {}
    features = [_feature(row, axes) for row in layer.rows]
    collection = {"type": "FeatureCollection", **system, "features": features}
    return (json.dumps(collection, indent=1, ensure_ascii=False) + "\n").encode()


def _feature(row: Row, axes: Sequence[str]) -> dict[str, Any]:
    place = _position(row, axes)
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": place} if place else None,
        "properties": {name: value for name, value in row.items() if name not in axes},
    }


def _geopackage(layer: Layer) -> bytes:
    """One layer of points, in the sites' own system."""
    from pyogrio import raw

    # x and y of an unknown system would land nowhere, and their degrees in the right place.
    in_degrees = layer.in_degrees and not (layer.in_plane and layer.crs)
    places = [_position(row, _DEGREES if in_degrees else _PLANE) for row in layer.rows]
    size = max([2, *map(len, places)])
    columns = [[row.get(name) for row in layer.rows] for name in layer.columns]
    file = io.BytesIO()
    raw.write(
        file,
        np.array([_wkb_point(place, size) for place in places], dtype=object),
        [_typed(values) for values in columns],
        list(layer.columns),
        field_mask=[np.array([value is None for value in values], bool) for values in columns],
        layer=layer.name,
        driver="GPKG",
        geometry_type="Point Z" if size == 3 else "Point",
        crs="EPSG:4326" if in_degrees else layer.crs or _GPKG_UNDEFINED,
        dataset_options=_GPKG_VERSION,
    )
    return file.getvalue()


def _wkb_point(place: list[float], size: int) -> bytes | None:
    filled = [*place, 0.0][:size]
    return struct.pack(f"<BI{size}d", 1, _WKB_POINTS[size], *filled) if place else None


def _typed(values: list[Any]) -> Any:
    if any(isinstance(value, str) for value in values):
        texts = [None if value is None else legal_text(str(value)) for value in values]
        return np.array(texts, dtype=object)
    given = np.array([value for value in values if value is not None] or [0])
    return np.array([value or 0 for value in values], dtype=given.dtype)


def _kml(layer: Layer, views: Sequence[Sequence[Any]]) -> bytes:
    """A folder of named points and, for sensors, one of their fields of view."""
    if layer.rows and not layer.in_degrees:
        raise InputError(NOT_ON_EARTH)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
        *_KML_STYLES,
        f'<Schema name="{layer.name}" id="{layer.name}">',
        *(_field(layer, name) for name in layer.columns),
        "</Schema>",
        f"<Folder><name>{layer.name}</name>",
        *(_placemark(layer, row) for row in layer.rows),
        "</Folder>",
    ]
    if any(map(len, views)):
        shapes = (_view(layer, *pair) for pair in zip(layer.rows, views, strict=True))
        lines += ["<Folder><name>fields of view</name>", *shapes, "</Folder>"]
    return "\n".join([*lines, "</Document></kml>\n"]).encode()


def _field(layer: Layer, name: str) -> str:
    first = next((row[name] for row in layer.rows if row.get(name) is not None), "")
    return f'<SimpleField name="{_xml_text(name)}" type="{_KML_TYPES.get(type(first), "string")}"/>'


def _placemark(layer: Layer, row: Row) -> str:
    data = "".join(
        f'<SimpleData name="{_xml_text(name)}">{_xml_text(value)}</SimpleData>'
        for name, value in row.items()
        if value is not None
    )
    style = {True: "covered", False: "missed"}.get(row.get("covered", ""))
    place = ",".join(map(repr, _position(row, _DEGREES)))
    return (
        f"<Placemark><name>{_name(layer, row)}</name>"
        + (f"<styleUrl>#{style}</styleUrl>" if style else "")
        + f'<ExtendedData><SchemaData schemaUrl="#{layer.name}">{data}</SchemaData></ExtendedData>'
        + (f"<Point><coordinates>{place}</coordinates></Point>" if place else "")
        + "</Placemark>"
    )


def _view(layer: Layer, row: Row, outlines: Sequence[Any]) -> str:
    polygons = [_polygon(ring) for outline in outlines for ring in _cut_at_date_line(outline)]
    if not polygons:
        return ""
    shape = f"<MultiGeometry>{''.join(polygons)}</MultiGeometry>" if polygons[1:] else polygons[0]
    name = _name(layer, row)
    return f"<Placemark><name>{name}</name><styleUrl>#view</styleUrl>{shape}</Placemark>"


def _polygon(ring: Any) -> str:
    corners = " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in [*ring.tolist(), ring[0]])
    return (
        "<Polygon><tessellate>1</tessellate><outerBoundaryIs><LinearRing>"
        f"<coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs></Polygon>"
    )


def _cut_at_date_line(outline: Any) -> Iterator[Any]:
    """A map program would stretch a shape that jumps from 180° to -180° around the world."""
    outline = np.column_stack([np.unwrap(outline[:, 0], period=360), outline[:, 1]])
    west, east = outline[:, 0].min(), outline[:, 0].max()
    if west >= -180 and east <= 180:
        yield outline
        return
    import shapely

    whole = shapely.make_valid(shapely.Polygon(outline))
    for turn in range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1):
        side = whole.intersection(shapely.box(360 * turn - 180, -90, 360 * turn + 180, 90))
        for part in shapely.get_parts(shapely.orient_polygons(side)):
            if part.area:
                yield np.array(part.exterior.coords)[:-1] - (360 * turn, 0)


def _name(layer: Layer, row: Row) -> str:
    first = layer.columns[0]
    return _xml_text(row.get("id") or ("sensor" if row[first] is None else f"{first} {row[first]}"))


def _xml_text(value: Any) -> str:
    return html.escape(legal_text(str(int(value) if isinstance(value, bool) else value)))
