"""GPX: waypoints as points, and routes and tracks as lines."""

from typing import Any
from xml.etree.ElementTree import Element

from coverlab.inputs.layers.features import attribute_sheet, with_marked_shapes
from coverlab.inputs.layers.markup import parse_markup, text_of
from coverlab.inputs.tables.sheet import Sheet, choose_layer

_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}


def parse_gpx(text: str, name: str, layer: str | None, guessed_code_page: str | None) -> Sheet:
    root = parse_markup(text, name, "wpt")
    present = [title for title, tag in _LAYERS.items() if root.find(tag) is not None]
    title = present[choose_layer(present, layer, name)]
    items = root.findall(_LAYERS[title])
    rows = [_attributes(item) for item in items]
    sheet = attribute_sheet(rows, name, guessed_code_page=guessed_code_page, layer=title)
    fault = "a point lacks a number for lat, lon or ele. Correct or remove it."
    return with_marked_shapes(sheet, items, _shape, name, fault)


def _attributes(item: Element) -> dict[str, str]:
    fields = [*item, *item.iterfind("extensions//*")]
    filled = (field for field in fields if (field.text or "").strip())
    return {field.tag: field.text or "" for field in filled}


def _shape(item: Element) -> Any:
    import shapely

    if item.tag == "wpt":
        return shapely.Point(_position(item, with_z=bool(text_of(item, "ele"))))
    pieces = [item.findall("rtept"), *(part.findall("trkpt") for part in item.iterfind("trkseg"))]
    lines = [[_position(point) for point in piece] for piece in pieces if piece]
    parts = [shapely.LineString(line) if line[1:] else shapely.Point(*line) for line in lines]
    return shapely.GeometryCollection(parts)


def _position(point: Element, *, with_z: bool = False) -> list[float]:
    words = [point.attrib["lon"], point.attrib["lat"], *[text_of(point, "ele")] * with_z]
    # The format groups no thousands, so a comma is the decimal mark of the writer's locale.
    return [float(word.replace(",", ".")) for word in words]
