"""Tells a table's format by its content, whatever the file is called."""

import functools
import re

from coverlab.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.geojson import parse_geojson
from coverlab.inputs.meshes.clouds import is_cloud, parse_cloud
from coverlab.inputs.tables.decimals import is_number
from coverlab.inputs.tables.delimited import parse_delimited
from coverlab.inputs.tables.parquet import parse_parquet
from coverlab.inputs.tables.sheet import Sheet
from coverlab.inputs.tables.tsplib import is_tsplib, parse_tsplib
from coverlab.inputs.tables.workbook import parse_workbook
from coverlab.inputs.text import decode_and_tell

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it",
    b"\x00\x00\x27\x0a": "a shapefile. Export it as GeoJSON or CSV",
    b"SQLite format 3\0": "a GeoPackage or database. Export it as GeoJSON or CSV",
    b"%PDF-": "a PDF. Give the table as CSV or .xlsx",
}
# A header may start with a bracket too, as in "[id],x,y".
_JSON = re.compile(r'[\s\x1e]*(\[\s*)?(\{\s*["\'}/]|\[\s*[-\d]|\]\s*$)')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|kml|gpx)", re.IGNORECASE)


def read_sheet(file: InputFile, layer: str | None = None) -> Sheet:
    return _read(file, file.name, layer)


@functools.lru_cache(maxsize=4)
def _read(file: InputFile, name: str, layer: str | None) -> Sheet:
    sheet = _parse(file.data, name, layer)
    names = [cell for cell in sheet.header if cell]
    numbers = sum(map(is_number, names))
    if numbers and len(names) - numbers < 2:
        raise InputError(f"{name} has no header. Add a first row that names the columns, as x,y.")
    if not len(sheet.lines):
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    return sheet


def _parse(data: bytes, name: str, layer: str | None) -> Sheet:
    if data.startswith(b"PK\x03\x04"):
        return parse_workbook(data, name, layer)
    if data.startswith(b"PAR1") and b"\0" in data:
        return parse_parquet(data, name)
    if is_cloud(data):
        return parse_cloud(data, name)
    for mark, cause in _UNREAD.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {cause}.")
    text, guess = decode_and_tell(data, name)
    if _MARKUP.match(text):
        raise InputError(f"{name} is XML or a web page. Export the table as CSV or GeoJSON.")
    if is_tsplib(text):
        return parse_tsplib(text, name)
    is_json = _JSON.match(text) or re.search(r'"type":\s*"FeatureCollection"', text[:1000])
    return (parse_geojson if is_json else parse_delimited)(text, name, guess)
