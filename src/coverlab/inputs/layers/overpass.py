"""OpenStreetMap's elements, in the JSON of the Overpass API, as GeoJSON features."""

from typing import Any

from coverlab.errors import InputError
from coverlab.inputs.unread import refusing_damage


def overpass_features(answer: dict[str, Any], name: str) -> list[dict[str, Any]]:
    if "error" in (remark := str(answer.get("remark"))):
        raise InputError(f"{name} is incomplete: {remark[:200]!r}. Run the query again.")
    fix = "End the Overpass query with 'out center;' or 'out geom;'."
    with refusing_damage(f"{name} has an OpenStreetMap element without its coordinates. {fix}"):
        # Beside tagged elements, the others are only their parts.
        elements = [own for own in answer["elements"] if "tags" in own] or answer["elements"]
        return [
            {"id": f"{e['type']}/{e['id']}", "properties": e.get("tags"), "geometry": _shape(e)}
            for e in elements
        ]


def _shape(element: dict[str, Any]) -> Any:
    import shapely

    tags = element.get("tags", {})
    if "geometry" in element:
        shape = shapely.LineString([(own["lon"], own["lat"]) for own in element["geometry"]])
        is_area = tags.get("area") == "yes" or (tags and not tags.keys() & {"highway", "barrier"})
    elif "members" in element and "center" not in element:
        parts = (_shape(own) for own in element["members"] if own["type"] != "relation")
        shape = shapely.GeometryCollection(list(map(shapely.geometry.shape, parts)))
        is_area = tags.get("type") in ("multipolygon", "boundary")
    else:
        point = element.get("center", element)
        return {"type": "Point", "coordinates": [point["lon"], point["lat"]]}
    # A line that is not closed builds no area.
    area = is_area and tags.get("area") != "no" and shapely.build_area(shape)
    return (area or shape).__geo_interface__
