"""KML. Read here because GDAL guesses a text file's driver, and drops damaged coordinates."""

import html
import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.layers.features import attribute_sheet, with_marked_shapes
from coverlab.inputs.layers.markup import parse_markup, text_of
from coverlab.inputs.layers.nesting import DEEPEST, TOO_DEEP
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.tables.sheet import TEXT, Sheet, choose_layer, same_layer

_SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "Track")
# ArcGIS keeps the attributes as a table in the description.
_TABLE_ROW = re.compile(r"(?i)<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>\s*</tr>")


def parse_kml(text: str, name: str, layer: str | None, guessed_code_page: str | None) -> Sheet:
    root = parse_markup(text, name, "Placemark")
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
    notes = [f"The network links in {name} were not followed."] * has_links
    sheet = attribute_sheet(
        [_attributes(mark) for mark in marks],
        name,
        guessed_code_page=guessed_code_page,
        layer=_title(folder),
        notes=notes,
    )
    fault = (
        "its coordinates are not longitude,latitude pairs separated by spaces, or there are too "
        "few of them. Correct them."
    )
    return with_marked_shapes(sheet, marks, _shape, name, fault)


def _folder(root: Element, layer: str | None, name: str) -> Element:
    """Each folder is a layer, with all that lies below it."""
    boxes = [box for box in root.iter() if box.tag in ("Document", "Folder")]
    boxes = [box for box in boxes if next(box.iter("Placemark"), None) is not None]
    direct = [box for box in boxes if box.find("Placemark") is not None]
    asked = layer is not None and any(same_layer(_title(box), layer) for box in boxes)
    if len(direct) < 2 and not asked:
        return direct[0] if direct and root.find("Placemark") is None else root
    # Exports wrap a folder in a document of the same name. The inner one is the layer.
    inner = {id(box) for box in direct}
    titles = {_title(box) for box in direct}
    boxes = [box for box in boxes if id(box) in inner or _title(box) not in titles]
    return boxes[choose_layer([_title(box) for box in boxes], layer, name, "folder")]


def _title(folder: Element) -> str:
    return text_of(folder, "name") or folder.tag


def _attributes(mark: Element) -> dict[str, str]:
    own = {key: text for key in ("name", "description") if (text := text_of(mark, key))}
    for key, value in _TABLE_ROW.findall(own.get("description", "")):
        own.setdefault(html.unescape(key).strip(), html.unescape(value).replace("<Null>", ""))
    own |= {data.get("name", ""): text_of(data, "value") for data in mark.iter("Data")}
    return own | {data.get("name", ""): data.text or "" for data in mark.iter("SimpleData")}


def _shape(mark: Element) -> Any:
    import shapely

    rings = {id(ring) for polygon in mark.iter("Polygon") for ring in polygon.iter("LinearRing")}
    parts = [_part(part) for part in mark.iter() if part.tag in _SHAPES and id(part) not in rings]
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _part(part: Element) -> Any:
    import shapely

    # Otherwise a height counts from the ground, or not at all.
    axes = 3 if text_of(part, "altitudeMode") == "absolute" else 2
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
    text = " ".join([*text_of(part, "coordinates").split(), *steps])
    tuples = np.array(text.replace(" ,", ",").replace(", ", ",").split(), dtype=TEXT)
    tuples = np.strings.rstrip(tuples, ",")
    commas = np.strings.count(tuples, ",")
    if ((commas < 1) | (commas > 2)).any():
        raise ValueError("no position")
    tuples[commas == 1] += ",0"
    corners = np.fromstring(",".join(tuples.tolist()), sep=",")
    return corners.reshape(len(tuples), 3)[:, :axes]
