"""Finds the layer in a zip archive: a shapefile, a KMZ file, or a portal's download."""

from pathlib import PurePosixPath

from coverlab.errors import InputError
from coverlab.inputs.archives import Archive
from coverlab.inputs.tables.layers import choose_layer, same_layer
from coverlab.inputs.tables.origin import some
from coverlab.inputs.unread import refuse_unread_archive

# Beside a map layer, a table or a text is mostly its documentation.
_SUFFIXES = (
    (".shp", ".gpkg", ".kml", ".gpx", ".geojson", ".parquet", ".geoparquet"),
    (".csv", ".tsv", ".tsp", ".pcd", ".ply"),
    (".json", ".txt"),
)


def choose_member(archive: Archive, name: str, layer: str | None) -> tuple[str, str]:
    """The member to read, and its name as a layer."""
    paths = [PurePosixPath(member) for member in archive.names]
    kinds = [[m for m in archive.names if m.lower().endswith(kind)] for kind in _SUFFIXES]
    if not kinds[0]:
        refuse_unread_archive(archive.names, name)
    members = next(filter(None, kinds), [])
    if not members:
        if any(path.suffix.lower() in (".tif", ".tiff", ".asc") for path in paths):
            raise raster_refusal(name)
        listing = some([repr(path.name[:40]) for path in paths], 5) or "nothing"
        raise InputError(
            f"{name} is a zip archive with no table or map layer: it holds {listing}. Unpack it."
        )
    if layer is not None:
        named = [m for kind in kinds[1:] for m in kind if same_layer(_stem(m), layer)]
        members = members if any(same_layer(_stem(m), layer) for m in members) else members + named
    elif {"stops.txt", "trips.txt"} <= {path.name for path in paths}:  # a GTFS feed
        members = [m for m in kinds[2] if _stem(m) == "stops"]
    elif "doc.kml" in members and b"Placemark" not in archive.read("doc.kml"):
        members = [m for m in members if m != "doc.kml"] or members  # it only links to the others
    stems = [_stem(member) for member in members]
    titles = stems if len(set(stems)) == len(stems) else members
    chosen = choose_layer(titles, layer, name)
    return members[chosen], titles[chosen]


def raster_refusal(name: str) -> InputError:
    return InputError(
        f"{name} is a raster, such as an elevation grid, and not a table. The surface family "
        "takes elevations as problem.mesh. For anything else, export the cells as points."
    )


def _stem(member: str) -> str:
    return PurePosixPath(member).stem
