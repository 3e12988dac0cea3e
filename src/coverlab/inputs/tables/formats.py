"""Tells a table's format by its content, whatever the file is called, also inside a zip archive."""

import functools
import re
from dataclasses import replace
from pathlib import PurePath

from coverlab.core.errors import InputError
from coverlab.inputs.files import Archive, InputFile, decode_with_code_page, is_archive
from coverlab.inputs.layers.gdal import parse_geopackage, parse_shapefile
from coverlab.inputs.layers.geojson import parse_geojson
from coverlab.inputs.layers.markup import decode_as_declared, parse_markup
from coverlab.inputs.meshes.clouds import is_cloud, parse_cloud
from coverlab.inputs.signatures import (
    CLOUDS,
    LAYERS,
    RASTERS,
    SQLITE,
    TABLES,
    refuse_other_than_table,
    refuse_unsupported_archive,
)
from coverlab.inputs.tables.delimited import parse_delimited
from coverlab.inputs.tables.options import LayerChoice
from coverlab.inputs.tables.parquet import parse_parquet
from coverlab.inputs.tables.sheet import Sheet, some
from coverlab.inputs.tables.tsplib import is_tsplib, parse_tsplib
from coverlab.inputs.tables.workbook import parse_workbook, workbook_listing

# A header may start with a bracket too, as in "[id],x,y".
_JSON = re.compile(r'[\s\x1e]*(\[\s*)?(\{\s*["\'}/]|\[\s*[-\d]|\]\s*$)')
# In an archive the first kind wins: beside a map layer, a table is mostly its documentation.
_MEMBER_KINDS = (LAYERS, (*TABLES, *CLOUDS), (".json", ".txt"))


class NoRows(InputError):
    """An instance needs rows, but a placement may have none."""


@functools.lru_cache(maxsize=4)
def read_sheet(file: InputFile, name: str, layer: LayerChoice) -> Sheet:
    """Files with the same bytes are equal, so the cache needs the `name` that messages use."""
    sheet = _parse(file.data, name, layer)
    if not len(sheet.lines):
        needs = "one feature" if sheet.unit == "feature" else "a header and one row"
        raise NoRows(f"{name} has no data. It needs at least {needs}.")
    return sheet


def _parse(data: bytes, name: str, layer: LayerChoice) -> Sheet:
    if is_archive(data):
        archive = Archive(data, name)
        if listing := workbook_listing(archive):
            return parse_workbook(data, archive, listing, name, layer)
        return _parse_member(archive, name, layer)
    if data.startswith(b"PAR1") and b"\0" in data:
        return parse_parquet(data, name)
    if data.startswith(SQLITE):
        return parse_geopackage(data, name, layer)
    if is_cloud(data):
        return parse_cloud(data, name)
    refuse_other_than_table(data, name)
    text, guess = decode_as_declared(data, *decode_with_code_page(data, name))
    return replace(_parse_text(text, name, layer), guessed_code_page=guess)


def _parse_text(text: str, name: str, layer: LayerChoice) -> Sheet:
    if sheet := parse_markup(text, name, layer):
        return sheet
    if is_tsplib(text):
        return parse_tsplib(text, name)
    is_json = _JSON.match(text) or re.search(r'"type":\s*"FeatureCollection"', text[:1000])
    return (parse_geojson if is_json else parse_delimited)(text, name)


def _parse_member(archive: Archive, name: str, layer: LayerChoice) -> Sheet:
    member, title = _choose_member(archive, name, layer)
    if member.lower().endswith(".shp"):
        is_loose = name.lower().endswith(".shp")
        sheet = parse_shapefile(archive.with_side_files(member), name)
        return replace(sheet, layer=PurePath(name).stem if is_loose else title)
    data = archive.read(member)
    if is_archive(data):
        raise InputError(f"{name} holds another archive, {member[:60]!r}. Unpack it.")
    sheet = _parse(data, name, layer)
    return sheet if sheet.layer and layer.wanted != title else replace(sheet, layer=title)


def _choose_member(archive: Archive, name: str, layer: LayerChoice) -> tuple[str, str]:
    """The member to read, and its name as a layer."""
    files = [PurePath(member).name for member in archive.names]
    kinds = [[m for m in archive.names if m.lower().endswith(kind)] for kind in _MEMBER_KINDS]
    if not kinds[0]:
        refuse_unsupported_archive(archive.names, name)
    members = next(filter(None, kinds), [])
    if not members:
        for member in (own for own in archive.names if own.lower().endswith(RASTERS)):
            refuse_other_than_table(archive.read(member), name)
        listing = some([repr(file[:40]) for file in files], 5) or "nothing"
        raise InputError(
            f"{name} is a zip archive with no table or map layer: it holds {listing}. Unpack it."
        )
    if layer.wanted is not None:
        if not layer.is_among(map(_stem, members)):
            members = members + [
                m for kind in kinds[1:] for m in kind if layer.is_among([_stem(m)])
            ]
    elif {"stops.txt", "trips.txt"} <= set(files):  # a GTFS feed
        members = [m for m in kinds[2] if _stem(m) == "stops"]
    elif "doc.kml" in members and b"Placemark" not in archive.read("doc.kml"):
        members = [m for m in members if m != "doc.kml"] or members  # it only links to the others
    stems = [_stem(member) for member in members]
    titles = stems if len(set(stems)) == len(stems) else members
    chosen = layer.choose(titles, name)
    return members[chosen], titles[chosen]


def _stem(member: str) -> str:
    return PurePath(member).stem
