"""Tells file formats by their first bytes and their names.

Those that no reader takes are named too, so that no file is refused for a wrong cause.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence

from coverlab.core.errors import InputError

TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
SHAPEFILE = b"\x00\x00\x27\x0a"
SQLITE = b"SQLite format 3\0"

# Endings count only where the content cannot tell, as among the members of an archive.
LAYERS = (".shp", ".gpkg", ".kml", ".gpx", ".geojson", ".parquet", ".geoparquet")
TABLES = (".csv", ".tsv", ".tsp")
ZIPPED_TABLES = (".xlsx", ".kmz")
CLOUDS = (".pcd", ".ply")
RASTERS = (".asc", ".tif", ".tiff")
WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")

AS_LAYER = "Export it as GeoPackage, GeoJSON or CSV"
_AS_TABLE = "Save the table as CSV or .xlsx"
_AS_MESH = "Export it as OBJ, STL, PLY or GLB"
_AS_CLOUD = "Export the points as PLY, PCD or CSV"
_AS_GRID = "Export elevations as GeoTIFF"
_FROM_OSM = "Export the features you need as GeoJSON, or ask Overpass for [out:json]"
_UNPACK = "Unpack it"

# How a file starts, what it is then, and what to do.
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", _AS_TABLE),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ][0 ]", "a tar archive", _UNPACK),
    (rb"%PDF-", "a PDF", _AS_TABLE),
    (rb"\x89PNG", "a PNG image", "Give coordinates, not a picture"),
    (rb"\xff\xd8\xff", "a JPEG image", "Give coordinates, not a picture"),
    (rb"GIF8[79]a", "a GIF image", "Give coordinates, not a picture"),
    (rb"\0\0\0\x0cjP  ", "a JPEG 2000 image", _AS_GRID),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", f"{_AS_GRID}, and points as CSV"),
    (rb"EHFA_HEADER", "an Erdas Imagine raster", _AS_GRID),
    (rb"LASF.{0,40}\0", "a LAS or LAZ point cloud", _AS_CLOUD),
    (rb"ASTM-E57", "an E57 point cloud", _AS_CLOUD),
    (rb"fgb[\x01-\x04]fgb", "a FlatGeobuf file", AS_LAYER),
    (rb"PMTiles\x03", "a PMTiles archive of map tiles", AS_LAYER),
    (rb"\0\0\0.\n\tOSMHeader", "an OpenStreetMap PBF file", _FROM_OSM),
    (rb"AC1\d{3}\0", "an AutoCAD DWG drawing", f"{AS_LAYER}, or a scene as OBJ"),
    (rb"AutoCAD Binary DXF", "an AutoCAD DXF drawing", f"{AS_LAYER}, or a scene as OBJ"),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database or personal geodatabase", AS_LAYER),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", "Write it as Parquet"),
    (rb"\x93NUMPY", "a NumPy array", _AS_TABLE),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _AS_TABLE),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", "Write it as Parquet or CSV"),
    (rb"Kaydara FBX|; FBX", "an FBX scene", _AS_MESH),
    (rb"BLENDER[-_\d]", "a Blender file", _AS_MESH),
    (rb"PXR-USDC|#usda", "a USD scene", _AS_MESH),
    (rb"3D Geometry File Format", "a Rhino model", _AS_MESH),
    (rb"\xff\xfe\xff\x0eS\0k\0", "a SketchUp model", _AS_MESH),
    (rb"\0\0\x27\x0a", "a shapefile's index (.shx)", "Give the .shp file"),
    (
        rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0",
        "a dBASE table, such as a shapefile's .dbf",
        "Give the .shp file, or save the table as CSV",
    ),
)
_PROLOGUE = r"(?><\?[^>]*>\s*|<!--.*?-->\s*)*"
_TEXT = (
    (r"version https://git-lfs", "a Git LFS pointer, not the data", "Run git lfs pull"),
    (_PROLOGUE + r"<(!doctype html|html)", "a web page", "Download the data file itself"),
    (
        _PROLOGUE + r"<OGRVRT|<VRTDataset",
        "a GDAL VRT that names other files",
        "Give those files instead",
    ),
    (_PROLOGUE + r"<osm\b", "OpenStreetMap XML", _FROM_OSM),
    (_PROLOGUE + r"<COLLADA", "a COLLADA scene", _AS_MESH),
    (_PROLOGUE + r"<(\w+:)?CityModel", "CityGML", _AS_MESH),
    (_PROLOGUE + r"<(!DOCTYPE )?svg", "an SVG drawing", "Give coordinates, not a picture"),
    (_PROLOGUE + r"<(!DOCTYPE )?qgis", "a QGIS project", "Give one of its layers' files"),
    (_PROLOGUE + r"<Workbook", "an Excel 2003 XML workbook", _AS_TABLE),
    (_PROLOGUE + r"<[^>]*opengis\.net/(gml|wfs)", "GML", AS_LAYER),
    (r'\{.*?"type"\s*:\s*"Topology"', "TopoJSON", AS_LAYER),
    (r'\{.*?"type"\s*:\s*"CityJSON"', "CityJSON", _AS_MESH),
    (r'\{.*?"geometryType"\s*:\s*"esri', "Esri JSON", f"Ask the server for f=geojson. {AS_LAYER}"),
    (r'\{.*?"asset"\s*:\s*\{[^}]*"version"', "a glTF scene in JSON", "Export one GLB file"),
    (r"(999\s*\n.*?\n\s*)?0\s*\nSECTION\s", "an AutoCAD DXF drawing", AS_LAYER),
    (r"ISO-10303-21;", "an IFC or STEP model", _AS_MESH),
    (r"!table\s+!version|version\s+\d+\s+charset", "a MapInfo table", AS_LAYER),
    (r"# vtk DataFile", "a VTK file", _AS_MESH),
    (r"#VRML", "a VRML scene", _AS_MESH),
    (r"(PROJCS|GEOGCS|PROJCRS|GEOGCRS)\[", "a coordinate system (.prj)", "Give the .shp file"),
)
_MESH = rb"\AglTF|\A\s*solid\b.*\s+facet normal|\AC?OFF\s+\d|(?m:(^v( +[-+.\deE]+){3,}\s+){3})"
# By a member that each has.
_ARCHIVES = (
    (r"\.gdbtable$", "an Esri file geodatabase", AS_LAYER),
    (
        r"^content\.xml$",
        "an OpenDocument file, such as .ods, rather than an .xlsx workbook",
        _AS_TABLE,
    ),
    (r"^xl/workbook\.bin$", "a binary .xlsb workbook", _AS_TABLE),
    (r"^Index/Document\.iwa$", "an Apple Numbers file", _AS_TABLE),
    (r"^word/document\.xml$", "a Word document", _AS_TABLE),
    (r"^3D/.*\.model$", "a 3MF model", _AS_MESH),
    (r"\.qgs$", "a QGIS project", "Give one of its layers' files"),
    (r"\.npy$", "a NumPy archive", _AS_TABLE),
    (r"\.(tab|mif)$", "an archive of MapInfo tables", AS_LAYER),
    (r"\.gml$", "an archive of GML", AS_LAYER),
)


def first_lines(data: bytes) -> str:
    """The start of a file in any encoding, readable enough to tell its format."""
    text = data[:8192].replace(b"\0", b"").decode("ascii", errors="ignore")
    return re.sub(r"\r+\n?", "\n", text).lstrip()


def is_raster(data: bytes) -> bool:
    start = data[:800].replace(b"\0", b"").lower()
    is_grid = all(re.search(rb"\b%s[\s;:=]+[-+\d]" % key, start) for key in (b"ncols", b"nrows"))
    return is_grid or data.startswith(TIFF)


@contextlib.contextmanager
def refusing_damage(refusal: str) -> Iterator[None]:
    """For parsers that raise whatever the damage to a file happens to cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(refusal) from error


def refuse_unsupported(data: bytes, name: str) -> None:
    """Raises if the file's first bytes show a format that no reader takes."""
    for mark, kind, fix in _BINARY:
        if re.match(mark, data[:4096], re.DOTALL):
            raise unsupported_format(name, kind, fix)
    text = first_lines(data)
    if re.search(r'"type"\s*:\s*"Feature', text):
        return
    for pattern, kind, fix in _TEXT:
        if re.match(pattern, text, re.DOTALL | re.IGNORECASE):
            raise unsupported_format(name, kind, fix)


def refuse_other_than_table(data: bytes, name: str) -> None:
    if is_raster(data):
        raise InputError(
            f"{name} is a raster, such as an elevation grid, and not a table. The surface family "
            "takes elevations as problem.mesh. For anything else, export the cells as points."
        )
    refuse_unsupported(data, name)
    is_binary_stl = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if is_binary_stl or re.search(_MESH, data[:4096]):
        raise InputError(
            f"{name} is a 3D mesh, not a table. The surface family takes it as problem.mesh."
        )


def refuse_unsupported_archive(members: Sequence[str], name: str) -> None:
    for pattern, kind, fix in _ARCHIVES:
        if any(re.search(pattern, member, re.IGNORECASE) for member in members):
            raise unsupported_format(name, kind, fix)


def unsupported_format(name: str, kind: str, fix: str) -> InputError:
    return InputError(f"{name} is {kind}, which coverlab does not read. {fix}.")
