"""KML: a folder of named points and, for sensors, one of their fields of view."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any

from coverlab.core.errors import InputError
from coverlab.outputs.layer import DEGREES, Layer, Row, legal_text, position

NOT_ON_EARTH = (
    "KML needs latitude and longitude, and it is not known where on Earth these positions lie. "
    "Give files with coordinates and name their system with problem.crs, or use .gpkg or .csv."
)
_TYPES = {bool: "bool", int: "int", float: "double"}
# Colours are opacity, blue, green, red.
_STYLES = (
    '<Style id="covered"><IconStyle><color>ff37781b</color></IconStyle></Style>',
    '<Style id="missed"><IconStyle><color>ff1f30d7</color></IconStyle></Style>',
    '<Style id="view"><LineStyle><color>ffb4771f</color></LineStyle>'
    "<PolyStyle><color>40b4771f</color></PolyStyle></Style>",
)


def kml_file(layer: Layer, views: Sequence[Sequence[Any]] = ()) -> bytes:
    """`views` has, for each row, its outlines as arrays of longitude and latitude."""
    if layer.rows and not layer.in_degrees:
        raise InputError(NOT_ON_EARTH)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
        *_STYLES,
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
    return f'<SimpleField name="{_text(name)}" type="{_TYPES.get(type(first), "string")}"/>'


def _placemark(layer: Layer, row: Row) -> str:
    data = "".join(
        f'<SimpleData name="{_text(name)}">{_text(value)}</SimpleData>'
        for name, value in row.items()
        if value is not None
    )
    style = {True: "covered", False: "missed"}.get(row.get("covered", ""))
    place = ",".join(map(repr, position(row, DEGREES)))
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
    import numpy as np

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
    return _text(row.get("id") or ("sensor" if row[first] is None else f"{first} {row[first]}"))


def _text(value: Any) -> str:
    return html.escape(legal_text(str(int(value) if isinstance(value, bool) else value)))
