"""KML and GPX. Read here because GDAL guesses a text file's driver, and drops damaged coordinates.

Their XML may have no entities and no document type, so that it can name no other file.
"""

import contextlib
import html
import re
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.layers.features import DEEPEST, TOO_DEEP, attribute_sheet, with_shapes
from coverlab.inputs.maps.systems import WGS84, Floats
from coverlab.inputs.signatures import refusing_damage
from coverlab.inputs.tables.options import LayerChoice
from coverlab.inputs.tables.sheet import MAX_ROWS, TEXT, Geometry, Sheet, check_size

_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']((?!utf)[\w-]+)", re.IGNORECASE)
_PROLOGUE = r"(?>\s*(<\?.*?>|<!--.*?-->|<!DOCTYPE[^>\[]*(\[.*?\])?\s*>))*"
_ROOT = re.compile(_PROLOGUE + r"\s*<(?:\w+:)?(?P<name>\w+)", re.DOTALL)
_SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "Track")
# ArcGIS keeps the attributes as a table in the description.
_TABLE_ROW = re.compile(r"(?i)<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>\s*</tr>")
_GPX_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}


def decode_as_declared(data: bytes, text: str, guess: str | None) -> tuple[str, str | None]:
    """The text in the code page that an XML file states, where one had to be guessed."""
    if guess and (stated := _ENCODING.match(data)):
        with contextlib.suppress(LookupError, ValueError):
            return data.decode(stated[1].decode()), None
    return text, guess


def parse_markup(text: str, name: str, layer: LayerChoice) -> Sheet | None:
    """None if the text is not XML."""
    root = found["name"].casefold() if (found := _ROOT.match(text[: 2**16])) else None
    if root in ("kml", "document", "folder", "placemark", "gpx"):
        return (_parse_gpx if root == "gpx" else _parse_kml)(text, name, layer)
    if root and (text.rstrip().endswith(">") or text.lstrip().startswith("<?")):
        raise InputError(f"{name} is XML, but neither KML nor GPX. Export it as CSV or GeoJSON.")
    return None


def _parse_xml(text: str, name: str, row_tag: str) -> Element:
    """Tags lose their prefixes, which many programs forget to declare."""
    check_size(name, text.count(f"<{row_tag}"), 3)
    # Each element takes far more memory than its text, and so does each corner of a KML shape.
    if text.count("<") // 2 > 2 * MAX_ROWS or text.count(",") > 2 * MAX_ROWS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} vertices or {2 * MAX_ROWS:,} elements, which are "
            "the limits. Simplify its shapes, or export it as GeoPackage."
        )

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{name} declares XML entities, which coverlab does not read.")

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda tag, values: builder.start(tag.rpartition(":")[2], values)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    body = text.lstrip()
    try:
        parser.Parse(body.encode(errors="replace"), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        cause = expat.ErrorString(error.code)
        raise InputError(f"{name}, line {line}: {cause}. Correct the XML.") from None
    return builder.close()


def _with_marked_shapes(
    sheet: Sheet, marks: Sequence[Element], shape: Callable[[Element], Any], name: str, fault: str
) -> Sheet:
    """`fault` is said of an element whose `shape` fails."""
    shapes = np.empty(len(marks), dtype=object)
    for row, mark in enumerate(marks):
        title = _text_of(mark, "name")[:60]
        with refusing_damage(f"{name}, feature {row + 1} ({title!r}): {fault}"):
            shapes[row] = shape(mark)
    return with_shapes(sheet, shapes, Geometry(WGS84.definition), name)


def _text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _parse_kml(text: str, name: str, layer: LayerChoice) -> Sheet:
    root = _parse_xml(text, name, "Placemark")
    level = [root]
    for _ in range(DEEPEST):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{name} {TOO_DEEP}. Export it again.")
    has_links = root.find(".//NetworkLink") is not None
    if has_links and root.find(".//Placemark") is None:
        raise InputError(
            f"{name} holds only network links, which coverlab does not follow. Export the places "
            "themselves."
        )
    folder = _folder(root, layer, name)
    marks = list(folder.iter("Placemark"))
    notes = [f"The network links in {name} were not followed."] if has_links else []
    sheet = attribute_sheet(
        [_attributes(m) for m in marks], name, layer=_title(folder), notes=notes
    )
    fault = (
        "its coordinates are not longitude,latitude pairs separated by spaces, or there are too "
        "few of them. Correct them."
    )
    return _with_marked_shapes(sheet, marks, _shape, name, fault)


def _folder(root: Element, layer: LayerChoice, name: str) -> Element:
    """Each folder is a layer, with all that lies below it."""
    boxes = [box for box in root.iter() if box.tag in ("Document", "Folder")]
    boxes = [box for box in boxes if next(box.iter("Placemark"), None) is not None]
    direct = [box for box in boxes if box.find("Placemark") is not None]
    asked = layer.is_among(map(_title, boxes))
    if len(direct) < 2 and not asked:
        return direct[0] if direct and root.find("Placemark") is None else root
    # Exports wrap a folder in a document of the same name. The inner one is the layer.
    inner = {id(box) for box in direct}
    titles = {_title(box) for box in direct}
    boxes = [box for box in boxes if id(box) in inner or _title(box) not in titles]
    return boxes[layer.choose([_title(box) for box in boxes], name, "folder")]


def _title(folder: Element) -> str:
    return _text_of(folder, "name") or folder.tag


def _attributes(mark: Element) -> dict[str, str]:
    own = {key: text for key in ("name", "description") if (text := _text_of(mark, key))}
    for key, value in _TABLE_ROW.findall(own.get("description", "")):
        own.setdefault(html.unescape(key).strip(), html.unescape(value).replace("<Null>", ""))
    own |= {data.get("name", ""): _text_of(data, "value") for data in mark.iter("Data")}
    return own | {data.get("name", ""): data.text or "" for data in mark.iter("SimpleData")}


def _shape(mark: Element) -> Any:
    import shapely

    rings = {id(ring) for polygon in mark.iter("Polygon") for ring in polygon.iter("LinearRing")}
    parts = [_part(part) for part in mark.iter() if part.tag in _SHAPES and id(part) not in rings]
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _part(part: Element) -> Any:
    import shapely

    # Otherwise a height counts from the ground, or not at all.
    axes = 3 if _text_of(part, "altitudeMode") == "absolute" else 2
    if part.tag == "Polygon":
        outer, *holes = (
            _corners(ring, axes)
            for side in ("outer", "inner")
            for ring in part.iterfind(f"{side}BoundaryIs/LinearRing")
        )
        return shapely.Polygon(outer, holes)
    corners = _corners(part, axes)
    if len(corners) > 1 and part.tag == "Point":
        raise ValueError("several positions")
    return shapely.LineString(corners) if len(corners) > 1 else shapely.Point(*corners)


def _corners(part: Element, axes: int) -> Floats:
    steps = (",".join((step.text or "").split()) for step in part.iterfind("coord"))
    text = " ".join([*_text_of(part, "coordinates").split(), *steps])
    tuples = np.array(text.replace(" ,", ",").replace(", ", ",").split(), dtype=TEXT)
    tuples = np.strings.rstrip(tuples, ",")
    commas = np.strings.count(tuples, ",")
    if ((commas < 1) | (commas > 2)).any():
        raise ValueError("no position")
    tuples[commas == 1] += ",0"
    corners = np.fromstring(",".join(tuples.tolist()), sep=",")
    return corners.reshape(len(tuples), 3)[:, :axes]


def _parse_gpx(text: str, name: str, layer: LayerChoice) -> Sheet:
    """Waypoints are points, and routes and tracks are lines."""
    root = _parse_xml(text, name, "wpt")
    present = [title for title, tag in _GPX_LAYERS.items() if root.find(tag) is not None]
    title = present[layer.choose(present, name)]
    items = root.findall(_GPX_LAYERS[title])
    rows = [_gpx_attributes(item) for item in items]
    sheet = attribute_sheet(rows, name, layer=title)
    fault = "a point lacks a number for lat, lon or ele. Correct or remove it."
    return _with_marked_shapes(sheet, items, _gpx_shape, name, fault)


def _gpx_attributes(item: Element) -> dict[str, str]:
    fields = [*item, *item.iterfind("extensions//*")]
    filled = (field for field in fields if (field.text or "").strip())
    return {field.tag: field.text or "" for field in filled}


def _gpx_shape(item: Element) -> Any:
    import shapely

    if item.tag == "wpt":
        return shapely.Point(_gpx_position(item, with_z=bool(_text_of(item, "ele"))))
    pieces = [item.findall("rtept"), *(part.findall("trkpt") for part in item.iterfind("trkseg"))]
    lines = [[_gpx_position(point) for point in piece] for piece in pieces if piece]
    parts = [shapely.LineString(line) if line[1:] else shapely.Point(*line) for line in lines]
    return shapely.GeometryCollection(parts)


def _gpx_position(point: Element, *, with_z: bool = False) -> list[float]:
    words = [point.attrib["lon"], point.attrib["lat"]]
    if with_z:
        words.append(_text_of(point, "ele"))
    # The format groups no thousands, so a comma is the decimal mark of the writer's locale.
    return [float(word.replace(",", ".")) for word in words]
