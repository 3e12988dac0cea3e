import contextlib
import json
import sqlite3
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

from coverlab import InputError, InputFile, read_points, read_table
from coverlab.inputs.tables import sheet
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.solver.messages import Job
from tests.inputs.saved import file_of, parquet, table_of
from tests.inputs.town import (
    DEGREES,
    NAMES,
    WEIGHTS,
    answer,
    assert_right,
    instance,
    keys,
    projected,
    reading,
    write_layer,
    zipped,
)

UTM = "EPSG:25832"
GRID = 'DATUM["own",EXTENSION["PROJ4_GRIDS","own.gsb"]]'
ATTRIBUTES = {"name": NAMES, "weight": WEIGHTS}


def parts(folder, prefix=""):
    return {prefix + file.name: file.read_bytes() for file in folder.glob("town.*")}


def kml(*bodies, start=""):
    return f"{start}<kml xmlns='http://www.opengis.net/kml/2.2'>{''.join(bodies)}</kml>"


def mark(name, coordinates, inside=""):
    point = f"<Point><coordinates>{coordinates}</coordinates></Point>"
    return f"<Placemark><name>{name}</name>{inside}{point}</Placemark>"


def folder(name, *inside, tag="Folder"):
    return f"<{tag}><name>{name}</name>{''.join(inside)}</{tag}>"


def marks(data="<ExtendedData><Data name='weight'><value>{}</value></Data></ExtendedData>"):
    rows = zip(NAMES, DEGREES, WEIGHTS, strict=True)
    return "".join(mark(name, f"\n {x}, {y},0 ", data.format(w)) for name, (x, y), w in rows)


def geoparquet(path, geometry, about, **columns):
    table = pa.table({**ATTRIBUTES, **columns, "geom": geometry})
    geo = {"version": "1.1.0", "primary_column": "geom", "columns": {"geom": about}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


@pytest.mark.parametrize(
    ("name", "crs", "options"),
    [
        ("town.shp", UTM, {}),
        ("town.shp", "EPSG:3857", {"encoding": "cp1252"}),
        ("town.gpkg", UTM, {}),
        ("town.gpkg", "EPSG:4326", {}),
        ("town.geojson", "EPSG:3857", {}),
        ("town.kml", "EPSG:4326", {"driver": "KML"}),
        ("town.kmz", "EPSG:4326", {"driver": "LIBKML"}),
    ],
)
def test_a_layer_that_gdal_wrote(tmp_path, name, crs, options):
    assert_right(answer(write_layer(tmp_path / name, crs, **options)))


def test_waypoints_that_gdal_wrote(tmp_path):
    points = shapely.points(DEGREES)
    outlines, names = shapely.to_wkb(points), np.array(NAMES, dtype=object)
    import pyogrio.raw

    path = tmp_path / "town.gpx"
    pyogrio.raw.write(path, outlines, [names], ["name"], crs="EPSG:4326", geometry_type="Point")
    assert_right(answer(path), weighted=False)


def test_a_zipped_shapefile_from_a_mac(tmp_path):
    write_layer(tmp_path / "town.shp", UTM)
    extras = {"__MACOSX/data/._town.shp": b"\0\5", "readme.txt": "x", "fields.csv": "a,b"}
    assert_right(answer(file_of(zipped(parts(tmp_path, "data/") | extras), "town.zip")))


@pytest.mark.parametrize(
    ("encoding", "stated"), [("utf-8", None), ("cp1252", None), ("cp1252", "\ufeffANSI 1252\r\n")]
)
def test_a_shapefile_from_windows(tmp_path, encoding, stated):
    write_layer(tmp_path / "town.shp", UTM, encoding=encoding)
    (tmp_path / "town.cpg").unlink()
    if stated:
        (tmp_path / "town.cpg").write_text(stated)
    (tmp_path / "town.prj").write_text((tmp_path / "town.prj").read_text() + "\r\n", "utf-16")
    for file in tmp_path.iterdir():
        file.rename(file.with_name(file.name.upper() if file.suffix != ".dbf" else file.name))
    record = answer(tmp_path / "TOWN.SHP")
    assert_right(record)
    assert any("read as cp1252" in note for note in record.notes) == (
        encoding != "utf-8" and not stated
    )


@pytest.mark.parametrize(
    "stated",
    ["1250", "ANSI 1250", "Windows 1250", "OEM 852", "88592", "ISO 88592", "28592", "65001"],
)
def test_a_shapefile_states_its_code_page_as_esri_does(tmp_path, stated):
    page = {"250": "cp1250", "852": "cp852", "592": "iso8859-2", "001": "utf-8"}[stated[-3:]]
    path = write_layer(tmp_path / "town.shp", UTM)
    table = path.with_suffix(".dbf")
    name = "Łoś".encode(page).ljust(len("Torget"))
    table.write_bytes(table.read_bytes().replace(b"Torget", name))
    path.with_suffix(".cpg").write_text(stated)
    assert read_table(InputFile.read(path)).text("id")[2] == "Łoś"


def test_side_files_count_in_the_id_and_travel_with_the_run(tmp_path):
    path = write_layer(tmp_path / "town.shp", UTM)

    def spec():
        return RunSpec.from_config({"problem": {"name": "angular", **keys(path)}})

    first, ids = spec(), set()
    (tmp_path / "town.qix").write_text("an index, which changes nothing")
    assert spec().run_id == first.run_id
    for side in (".dbf", ".prj", ".cpg", ".shx"):
        path.with_suffix(side).write_bytes(path.with_suffix(side).read_bytes() + b" ")
        ids.add(spec().run_id)
    assert len(ids - {first.run_id}) == 4
    for file in tmp_path.iterdir():
        file.unlink()
    with Job.of(first).opened() as elsewhere:
        assert_right(answer(elsewhere.problem_params.sites))


@pytest.mark.parametrize(
    ("side", "change", "message"),
    [
        (".shx", None, r"without its \.shx"),
        (".shp", lambda data: data[:-20], r"\.shp file is truncated"),
        (".dbf", lambda data: data[:-60], r"\.dbf file is truncated"),
        (".dbf", lambda data: data[:4] + struct.pack("<I", 3) + data[8:], "4 shapes but 3 rows"),
        (".prj", None, "could be degrees.*problem.crs"),
    ],
)
def test_an_incomplete_shapefile_is_refused(tmp_path, side, change, message):
    part = write_layer(tmp_path / "town.shp").with_suffix(side)
    part.write_bytes(change(part.read_bytes())) if change else part.unlink()
    with pytest.raises(InputError, match=message):
        instance(tmp_path / "town.shp")


def test_a_side_file_in_place_of_the_shapefile_is_named(tmp_path):
    path = write_layer(tmp_path / "town.shp")
    for side in (".shx", ".dbf", ".prj"):
        with pytest.raises(InputError, match=r"Give the \.shp file"):
            instance(path.with_suffix(side))


@pytest.fixture
def package(tmp_path):
    write_layer(tmp_path / "town.gpkg", UTM, layer="Masts", fields={"name": NAMES})
    return write_layer(tmp_path / "town.gpkg", "EPSG:3857", layer="homes")


def change(path, *statements):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        for statement in statements:
            database.execute(statement)


def test_layers_are_chosen_by_a_key(package):
    record = answer(package, layer={"sites": "masts", "targets": "homes"})
    assert_right(record)
    assert "targets: 4 points in town.gpkg, layer 'homes'" in reading(record)
    assert_right(answer(package, layer="Masts"), weighted=False)
    with pytest.raises(InputError, match=r"layers 'Masts', 'homes'.*problem\.layer"):
        instance(package)
    with pytest.raises(InputError, match="no layers called 'roads'"):
        instance(package, layer="roads")


def test_a_layer_that_no_file_has_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no file has a layer 'roads'.*only 'town'"):
        instance(write_layer(tmp_path / "town.gpkg"), layer="roads")


def test_a_geopackage_that_is_open_in_a_gis(package):
    change(package, "PRAGMA journal_mode=WAL")
    assert_right(answer(package, layer="homes"))
    with contextlib.closing(sqlite3.connect(package, isolation_level=None)) as database:
        database.execute("UPDATE gpkg_contents SET description = 'edited'")
        with pytest.raises(InputError, match="may lack its latest edits"):
            InputFile.read(package)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        (["DROP TABLE homes", "CREATE VIEW homes AS SELECT * FROM Masts"], "'homes' is a view"),
        (["CREATE VIEW gpkg_metadata AS SELECT 1"], "'gpkg_metadata' is a view"),
        (["UPDATE gpkg_spatial_ref_sys SET definition = '+init=own:1'"], "names a grid"),
        (
            [f"UPDATE gpkg_spatial_ref_sys SET definition = '{GRID}'"],
            "names a grid",
        ),
        (["PRAGMA application_id = 0"], "SQLite database"),
        (["UPDATE gpkg_contents SET data_type = 'tiles'"], "GeoPackage of rasters"),
    ],
)
def test_gdal_gets_only_plain_geopackages(package, statements, message):
    change(package, *statements)
    with pytest.raises(InputError, match=message):
        instance(package, layer="homes")


def test_the_limits_hold_before_any_feature_is_read(tmp_path, package, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 3)
    shapefile = InputFile.read(write_layer(tmp_path / "many.shp"))
    for file in (InputFile.read(package), shapefile, file_of(kml(marks(), "<broken"))):
        with pytest.raises(InputError, match="more than 3 rows"):
            read_table(file, layer="homes")


def test_an_archive_that_would_unpack_past_the_limit_is_refused():
    data = bytearray(zipped({"doc.kml": kml(marks())}))
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 2**30 + 1)
    with pytest.raises(InputError, match="unpacks to more than 1 GiB"):
        table_of(bytes(data))


ARCGIS = (
    "<description><![CDATA[<table><tr><td>weight</td>\n<td>{}</td></tr></table>]]></description>"
)
LATIN = "<?xml version='1.0' encoding='ISO-8859-15'?>"
KML = {
    "UTF-16 after blank lines": lambda: kml(marks(), start="\r\n<?xml version='1.0'?>").encode(
        "utf-16"
    ),
    "a stated code page": lambda: kml(marks(), start=LATIN).encode("iso8859-15"),
    "attributes in the description": lambda: kml(marks(ARCGIS)),
    "a prefix that is not declared": lambda: kml("<gx:Tour xsi:nil='1'/>", marks()),
    "a folder in its namesake": lambda: kml(folder("a", folder("a", marks()), tag="Document")),
    "KMZ that links to its part": lambda: zipped(
        {"doc.kml": kml("<NetworkLink/>"), "files/town.kml": kml(marks()), "files/a.png": "x"}
    ),
}


@pytest.mark.parametrize("way", KML)
def test_kml_as_programs_save_it(way):
    assert_right(answer(file_of(KML[way]())))


def test_a_kml_folder_is_a_layer_with_all_below_it():
    file = file_of(kml(folder("all", folder("a", mark("p", "1,2")), folder("b", mark("q", "3,4")))))
    assert read_table(file, layer="b").text("id") == ["q"]
    assert read_table(file, layer="all").text("id") == ["p", "q"]
    with pytest.raises(InputError, match="has the folders 'all', 'a', 'b'"):
        read_table(file)


def test_kml_polygons_keep_their_holes():
    ring = "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>"
    rings = ring.format("outer", "0,0 3,0 3,3 0,3 0,0") + ring.format("inner", "1,1 2,1 2,2 1,2")
    label = "<Point><coordinates>9,9</coordinates></Point>"
    body = (
        f"<Placemark><MultiGeometry>{label}<Polygon>{rings}</Polygon></MultiGeometry></Placemark>"
    )
    table = table_of(kml(body))
    assert table.sheet.geometry.shapes[0].area == 8
    assert (
        table.sheet.geometry.shapes[0]
        .geoms[1]
        .contains(shapely.Point(*read_points(table).coordinates))
    )


def test_a_folder_that_is_a_geodatabase_is_named(tmp_path):
    (tmp_path / "town.gdb").mkdir()
    with pytest.raises(InputError, match="Esri file geodatabase"):
        InputFile.read(tmp_path / "town.gdb")


def test_gpx_has_a_layer_for_each_kind():
    track = "<trk><trkseg><trkpt lat='1' lon='2'/><trkpt lat='3' lon='2'/></trkseg></trk>"
    file = file_of(f"<gpx><wpt lat='5,5' lon='6'><name>hut</name></wpt>{track}</gpx>")
    assert read_points(read_table(file, layer="tracks")).coordinates.tolist() == [[2, 2]]
    assert read_points(read_table(file, layer="waypoints")).coordinates.tolist() == [[6, 5.5]]


def test_no_file_makes_a_reader_open_another(tmp_path):
    (other := tmp_path / "other.kml").write_text(kml(mark("secret", "5,5")))
    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    table = table_of(kml(link, mark("own", "1,2")))
    assert (table.text("id"), "not followed" in table.notes[0]) == (["own"], True)
    entity = f"<!DOCTYPE kml [<!ENTITY e SYSTEM '{other}'>]>"
    virtual = f"<OGRVRTDataSource><SrcDataSource>{other}</SrcDataSource></OGRVRTDataSource>"
    for content, message in [
        (kml(link), "only network links"),
        (kml(mark("&e;", "1,2"), start=entity), "declares XML entities"),
        (virtual, "GDAL VRT"),
        (zipped({"a.shp": virtual, "a.shx": virtual}), "truncated"),
        (zipped({"a.gpkg": virtual}), "GDAL VRT"),
    ]:
        with pytest.raises(InputError, match=message):
            table_of(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kml(mark("hut", "10,7 59")), r"feature 1 \('hut'\): its coordinates"),
        (kml(mark("hut", "10,7,59,9")), "its coordinates"),
        (kml(mark("hut", "nan,1")), "feature 1"),
        ("\n" + kml("\n", mark("B&B", "1,2")), "line 3: not well-formed"),
        (kml(mark("a", "1,2"), "<Placemark/>"), r"no position for feature 2.*skip_blank"),
        ("<gpx><wpt lat='1'/></gpx>", "lacks a number"),
        (zipped({"a.csv": "x,y\n1,2", "b.csv": "x,y\n1,2"}), "has the layers 'a', 'b'"),
        (zipped({"a.jpg": ""}), "no table or map layer: it holds 'a.jpg'"),
        (zipped({"town.gdb/a00000001.gdbtable": ""}), "Esri file geodatabase"),
        (b"fgb\x03fgb\x00" + bytes(30), "FlatGeobuf"),
        (b"LASF" + bytes(300), "LAS or LAZ"),
        (b"II*\0" + bytes(30), r"raster.*problem\.mesh"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", r"3D mesh.*problem\.mesh"),
        ("  0\r\nSECTION\r\n  2\r\nHEADER", "DXF"),
        ('{"type": "Topology", "objects": {}}'.encode("utf-16"), "TopoJSON"),
        ('{"geometryType": "esriGeometryPoint", "features": []}', "Esri JSON"),
        ("<?xml version='1.0'?>\n<a:Set xmlns:gml='http://www.opengis.net/gml'/>", "is GML"),
        ("<!DOCTYPE html><html>Sign in</html>", "a web page"),
        ("from,a,b\na,0,1\nb,1,0", r"a matrix of distances.*problem\.distances"),
        ("<rows><row/></rows>", "neither KML nor GPX"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_points(table_of(content))


def test_geoparquet(tmp_path):
    path, utm = tmp_path / "town.parquet", pyproj.CRS(UTM).to_json_dict()
    as_wkb = shapely.to_wkb(shapely.points(DEGREES))
    assert_right(answer(geoparquet(path, as_wkb, {"encoding": "WKB"})))
    native = [{"x": x, "y": y} for x, y in projected(UTM)]
    assert_right(answer(geoparquet(path, native, {"encoding": "point", "crs": utm})))
    squares = [
        [
            [
                {"x": p["x"] + a, "y": p["y"] + b}
                for a, b in [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
            ]
        ]
        for p in native
    ]
    assert_right(answer(geoparquet(path, squares, {"encoding": "polygon", "crs": utm})))
    with pytest.raises(InputError, match=r"problem\.crs"):
        instance(geoparquet(path, as_wkb, {"encoding": "WKB", "crs": None}))
    assert_right(answer(file_of(parquet(ATTRIBUTES | {"geometry": as_wkb})), crs=4326))


def test_a_geoparquet_files_own_columns_hold_only_if_their_system_is_known(tmp_path):
    as_wkb, about = shapely.to_wkb(shapely.points(DEGREES)), {"encoding": "WKB"}
    for crs in (4326, 3857):
        x, y = projected(crs).T
        assert_right(answer(geoparquet(tmp_path / "t.parquet", as_wkb, about, X=x, Y=y)))
    path = geoparquet(tmp_path / "t.parquet", as_wkb, about, x=[0, 1, 2, 3], y=[0] * 4)
    assert_right(answer(path))
    own = answer(path, crs="planar")
    assert (own.objective, "problem.columns.geometry" in own.notes[0]) == (0, True)
    assert_right(answer(path, crs="EPSG:25832", columns={"geometry": "geom"}))
    damaged = geoparquet(path, [b"\1"] * 4, about, lon=DEGREES[:, 0], lat=DEGREES[:, 1])
    assert_right(answer(file_of(damaged.read_bytes())))
