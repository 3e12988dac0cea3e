"""GeoJSON, and the JSON of OpenStreetMap's Overpass API.

Read here because GDAL takes only UTF-8, and follows a link to a coordinate system.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.layers.features import attribute_sheet, with_points, with_shapes
from coverlab.inputs.signatures import refusing_damage
from coverlab.inputs.tables.sheet import Column, Geometry, Sheet

_CUT_OFF = re.compile(r'"exceededTransferLimit"\s*:\s*true')  # as ArcGIS servers write
_BETWEEN_VALUES = re.compile(r"[\s\x1e]*")


def parse_geojson(text: str, name: str) -> Sheet:
    features, system = _features(text, name)
    shapes = [_shape(feature, f"{name}, feature {n}") for n, feature in enumerate(features, 1)]
    rows = [_properties(feature) for feature in features]
    note = f"{name} says that its server left features out. Download the whole layer."
    notes = [note] if _CUT_OFF.search(text[:1000] + text[-1000:]) else []
    sheet = attribute_sheet(rows, name, notes=notes)
    geometry = Geometry(_declared(system))
    if all(shape["type"] == "Point" for shape in shapes):
        points = [shape["coordinates"] for shape in shapes]
        axes = [Column.of_values([p[i] if i < len(p) else None for p in points]) for i in range(3)]
        return with_points(sheet, axes, geometry, name, in_degrees=True)
    outlines = np.empty(len(shapes), dtype=object)
    outlines[:] = [_outline(shape, f"{name}, feature {n}") for n, shape in enumerate(shapes, 1)]
    return with_shapes(sheet, outlines, geometry, name, in_degrees=True)


def _features(text: str, name: str) -> tuple[list[Any], Any]:
    """The features of a collection, of a list, or one to a line, and the coordinate system."""
    try:
        values = list(_values(text))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: {error.msg}. Correct the JSON."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is not readable JSON. Export it again as GeoJSON.") from None
    features, system = [], None
    for value in values:
        if isinstance(value, dict) and isinstance(value.get("features"), list):
            value, system = value["features"], value.get("crs")
        elif isinstance(value, dict) and isinstance(value.get("elements"), list):
            value = _osm_features(value, name)
        elif isinstance(value, dict):
            system = value.get("crs", system)
        features += value if isinstance(value, list) else [value]
    first = features[0] if features and isinstance(features[0], dict) else {}
    for owner in (first, first.get("geometry")):  # as databases write it
        system = system or (owner.get("crs") if isinstance(owner, dict) else None)
    return features, system


def _values(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(strict=False), 0
    while (gap := _BETWEEN_VALUES.match(text, end)) and gap.end() < len(text):
        value, end = decoder.raw_decode(text, gap.end())
        yield value


def _shape(feature: Any, where: str) -> dict[str, Any]:
    """The geometry. A point, and a missing geometry, have a list for their coordinates."""
    if isinstance(feature, dict) and "coordinates" in feature and "type" in feature:
        feature = {"geometry": feature}
    if not (isinstance(feature, dict) and ("geometry" in feature or "properties" in feature)):
        raise InputError(f"{where}: this is not a GeoJSON feature. Give a FeatureCollection.")
    shape = feature.get("geometry") or {"type": "Point"}
    if not (isinstance(shape, dict) and isinstance(shape.get("type"), str)):
        raise InputError(f"{where}: its geometry has no type. Export the layer again.")
    kind, position = shape["type"].strip().casefold(), shape.get("coordinates") or []
    if kind == "multipoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "point", position[0]
    if kind != "point":
        return shape
    if not isinstance(position, list):
        raise InputError(f"{where}: its coordinates are not a list. Export the layer again.")
    return {"type": "Point", "coordinates": position}


def _outline(shape: dict[str, Any], where: str) -> Any:
    import shapely.geometry

    invalid = f"{where}: its geometry is not a valid {shape['type'][:30]!r}. Repair or remove it."
    with refusing_damage(invalid), np.errstate(invalid="ignore"):  # NaN is refused later
        return shapely.geometry.shape(shape)


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    own = feature.get("properties")
    own = own if isinstance(own, dict) else {}
    if feature.get("id") is None or any(key.strip().casefold() == "id" for key in own):
        return own
    return {"id": feature["id"], **own}


def _declared(system: Any) -> str | None:
    """Map programs write projected GeoJSON too, and state the system in one of several ways."""
    if not system:
        return None
    about = system.get("properties") if isinstance(system, dict) else None
    if isinstance(about, dict):
        link = re.search(r"(?i)(epsg|esri)[/:](?:0/)?(\d+)", str(about.get("href")))
        code = about.get("code") and f"{system.get('type')}:{about['code']}"
        system = about.get("name") or about.get("urn") or code or (link and ":".join(link.groups()))
        return str(system or about.get("href"))
    return system if isinstance(system, str) else json.dumps(system)


def _osm_features(answer: dict[str, Any], name: str) -> list[dict[str, Any]]:
    if "error" in (remark := str(answer.get("remark"))):
        raise InputError(f"{name} is incomplete: {remark[:200]!r}. Run the query again.")
    fix = "End the Overpass query with 'out center;' or 'out geom;'."
    with refusing_damage(f"{name} has an OpenStreetMap element without its coordinates. {fix}"):
        # Beside tagged elements, the others are only their parts.
        elements = [own for own in answer["elements"] if "tags" in own] or answer["elements"]
        return [
            {"id": f"{e['type']}/{e['id']}", "properties": e.get("tags"), "geometry": _osm_shape(e)}
            for e in elements
        ]


def _osm_shape(element: dict[str, Any]) -> Any:
    import shapely

    tags = element.get("tags", {})
    if "geometry" in element:
        shape = shapely.LineString([(own["lon"], own["lat"]) for own in element["geometry"]])
        is_area = tags.get("area") == "yes" or (tags and not tags.keys() & {"highway", "barrier"})
    elif "members" in element and "center" not in element:
        parts = (_osm_shape(own) for own in element["members"] if own["type"] != "relation")
        shape = shapely.GeometryCollection(list(map(shapely.geometry.shape, parts)))
        is_area = tags.get("type") in ("multipolygon", "boundary")
    else:
        point = element.get("center", element)
        return {"type": "Point", "coordinates": [point["lon"], point["lat"]]}
    # A line that is not closed builds no area.
    area = is_area and tags.get("area") != "no" and shapely.build_area(shape)
    return (area or shape).__geo_interface__
