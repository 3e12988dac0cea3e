"""Sensors or targets as a file for spreadsheets and maps."""

from collections.abc import Callable

from coverlab.outputs.delimited import csv_file, placement_csv, to_csv
from coverlab.outputs.geojson import geojson_file, placement_geojson
from coverlab.outputs.geopackage import geopackage_file
from coverlab.outputs.kml import kml_file
from coverlab.outputs.layer import Layer, placement_layer, placement_rows
from coverlab.outputs.workbook import workbook_file

__all__ = [
    "WRITERS",
    "Layer",
    "placement_csv",
    "placement_geojson",
    "placement_layer",
    "placement_rows",
    "to_csv",
]

WRITERS: dict[str, Callable[[Layer], bytes]] = {
    ".csv": csv_file,
    ".xlsx": workbook_file,
    ".geojson": geojson_file,
    ".gpkg": geopackage_file,
    ".kml": kml_file,
}
