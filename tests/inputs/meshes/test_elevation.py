import warnings

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile, pack
from coverlab.inputs.meshes.terrain import read_terrain

HEIGHTS = np.array([[1, 2, 3], [4, 5.5, 6]])
ASC = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 5000000\ncellsize 10\n1 2 3\n4 5.5 6\n"
NORTH_UP = Affine(10, 0, 500000, 0, -10, 5000020)
CENTRES = {
    (500005 + 10 * column, 5000015 - 10 * row, height)
    for (row, column), height in np.ndenumerate(HEIGHTS)
}
UTM = rasterio.CRS.from_epsg(32632).to_wkt(version="WKT1_ESRI")


@pytest.fixture
def file(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def tiff(heights=HEIGHTS, edit=lambda _: None, **profile):
    bands = heights.reshape(-1, *heights.shape[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile = {"transform": NORTH_UP, "crs": "EPSG:32632", "dtype": bands.dtype} | shape | profile
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", **profile) as raster:
            raster.write(bands, window=((0, bands.shape[1]), (0, bands.shape[2])))
            edit(raster)
        return memory.read()


def read(*paths, crs=None):
    return read_terrain([InputFile.read(path) for path in paths], crs)


def corners(terrain):
    return set(map(tuple, terrain.tiles[0].reshape(-1, 3).tolist()))


def areas_from_above(terrain):
    first, second, third = np.moveaxis(terrain.tiles[0], 1, 0)
    return (np.cross(second - first, third - first)[:, 2] / 2).tolist()


def scaled(raster):
    raster.scales, raster.offsets = [0.5], [-10]


GRIDS = {
    "corner": lambda: ASC,
    "centre": lambda: ASC.replace("corner 5000000", "center 5000005").replace(
        "corner 500000", "center 500005"
    ),
    "windows": lambda: ASC.upper().replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
    "wrapped": lambda: ASC.replace("3\n4 ", "3 4\n\n").replace("cellsize 10", "dx 10\ndy\t10"),
    "packed": lambda: tiff(HEIGHTS.astype("f4"), compress="lzw", predictor=3, tiled=True),
    "scaled": lambda: tiff((2 * HEIGHTS + 20).astype("i2"), scaled, BIGTIFF="YES"),
    "point": lambda: tiff(edit=lambda raster: raster.update_tags(AREA_OR_POINT="Point")),
    "south up": lambda: tiff(HEIGHTS[::-1], transform=Affine(10, 0, 500000, 0, 10, 5000000)),
    "turned": lambda: tiff(np.rot90(HEIGHTS), transform=Affine(0, -10, 500030, -10, 0, 5000020)),
    "zipped": lambda: pack({"dem/A.ASC": ASC.encode(), "dem/a.prj": UTM.encode(), "a.pdf": b""}),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_each_height_lies_at_its_cell_centre_and_faces_point_up(file, kind):
    terrain = read(file("dem", GRIDS[kind]()))
    assert corners(terrain) == CENTRES
    assert areas_from_above(terrain) == [50] * 4
    assert not terrain.notes


@pytest.mark.parametrize(
    "prj", [UTM, "Projection UTM\r\nZone 32\r\nDatum WGS84\r\nZunits NO\r\nUnits METERS\r\n"]
)
def test_side_files_place_a_grid(file, prj):
    file("DEM.PRJ", prj)
    file("dem.tfw", "10,0\r\n0\r\n0\r\n-10\r\n500005\r\n5000015\r\n")
    for path in (file("dem.asc", ASC), file("dem.tif", tiff(transform=None, crs=None))):
        terrain = read(path)
        assert (corners(terrain), terrain.system.definition) == (CENTRES, "EPSG:32632")


def test_a_file_keeps_its_own_system(file):
    assert read(file("a.asc", ASC), crs="EPSG:32633").system.definition == "EPSG:32633"
    terrain = read(file("a.tif", tiff()), crs="EPSG:32633")
    assert terrain.system.definition == "EPSG:32632"
    assert "in place of problem.crs" in terrain.notes[0]


@pytest.mark.parametrize(
    ("content", "noted"),
    [
        (lambda: ASC.replace("1 2 3", "NODATA_value 0\n0 2 3"), False),
        (lambda: ASC.replace("1 2 3", "-9999 2 3"), False),
        (lambda: ASC.replace("1 2 3", "NODATA_value -3.4e38\n-3.40282e+38 2 3"), True),
        (lambda: tiff(nodata=1), False),
        (lambda: tiff(np.where(HEIGHTS == 1, np.nan, HEIGHTS)), False),
        (lambda: tiff(np.where(HEIGHTS == 1, -32768, HEIGHTS)), True),
    ],
)
def test_a_cell_without_data_is_a_hole(file, content, noted):
    terrain = read(file("dem", content()))
    assert corners(terrain) == CENTRES - {(500005, 5000015, 1)}
    assert areas_from_above(terrain) == [50] * 3
    assert bool(terrain.notes) == noted


@pytest.mark.parametrize(
    ("crs", "transform", "extent"),
    [
        # At 60° north a degree is 55,800 m wide and 111,412 m long.
        ("EPSG:4326", Affine(0.001, 0, 10, 0, -0.001, 60.001), [111.6, 111.41, 5]),
        ("EPSG:3857", Affine(100, 0, 1113195, 0, -100, 8399838), [100.25, 50.04, 5]),
    ],
)
def test_degrees_and_mercator_become_metres_on_the_ground(file, crs, transform, extent):
    terrain = read(file("a.tif", tiff(crs=crs, transform=transform)))
    assert np.ptp(terrain.tiles[0], axis=(0, 1)) == pytest.approx(extent, abs=0.02)
    assert (terrain.system.unit, terrain.own_system.definition) == ("metres", crs)


def test_degrees_without_a_system_need_the_key(file):
    path = file("a.asc", "ncols 2\nnrows 2\nxllcenter 10\nyllcenter 60\ncellsize .001\n1 2 3 4")
    with pytest.raises(InputError, match=r"could be degrees.*problem\.crs=EPSG:4326"):
        read(path)
    for crs, width in (("EPSG:4326", 55.8), ("planar", 0.001)):
        assert np.ptp(read(path, crs=crs).tiles[0][:, :, 0]) == pytest.approx(width, rel=1e-3)
    with pytest.raises(InputError, match=r"outside the Earth.*problem\.crs"):
        read(file("b.asc", ASC), crs="EPSG:4326")


def test_heights_take_the_unit_of_a_plane_in_feet(file):
    place = {"transform": Affine(10, 0, 1e6, 0, -10, 2e5), "crs": "EPSG:2263"}
    terrain = read(file("a.tif", tiff(**place)))
    assert terrain.tiles[0][:, :, 2].max() == 6
    assert "assumed to be in US survey feet" in terrain.notes[0]
    in_band = tiff(edit=lambda raster: raster.set_band_unit(1, "m"), **place)
    for content in (in_band, tiff(**place | {"crs": "EPSG:2263+5703"})):
        terrain = read(file("b.tif", content))
        assert terrain.tiles[0][:, :, 2].max() == pytest.approx(19.685)
        assert "heights in metres, converted to US survey feet" in terrain.read_as[0]


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("Metre", 1),
        ("cm", 0.01),
        ("dm", 0.1),
        ("foot", 0.3048),
        ("ftUS", 1200 / 3937),
        ("international feet", 0.3048),
        ("fathoms", 1.8288),
        ("inches", 0.0254),
    ],
)
def test_heights_are_converted_from_the_unit_of_their_band(file, unit, metres):
    terrain = read(file("a.tif", tiff(edit=lambda raster: raster.set_band_unit(1, unit))))
    assert terrain.tiles[0][:, :, 2].max() == pytest.approx(6 * metres, rel=1e-9)


@pytest.mark.parametrize(("x", "y", "size"), [(0, 0, 0.25), (-1, -1, 1), (178, -60, 0.05)])
def test_a_flat_and_coarse_grid_could_be_in_degrees_too(file, x, y, size):
    header = f"ncols 2\nnrows 2\nxllcorner {x}\nyllcorner {y}\ncellsize {size}\n"
    with pytest.raises(InputError, match=r"problem\.crs=EPSG:4326.*problem\.crs=planar"):
        read(file("a.asc", header + "0 0 0 0"))


def named(name):
    return lambda raster: raster.set_band_description(1, name)


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        (lambda: tiff(crs="EPSG:32632+5715"), -1),
        (lambda: tiff(crs="EPSG:32632+6358"), -1200 / 3937),
        (lambda: tiff(-HEIGHTS, crs="EPSG:32632+5715"), 1),
        (lambda: tiff(edit=lambda raster: raster.update_tags(1, positive="down")), -1),
        (lambda: tiff(edit=named("Depth")), -1),
        (lambda: tiff(-HEIGHTS, named("Depth")), -1),
        (lambda: tiff(edit=named("elevation and depth")), 1),
        (lambda: tiff(crs="EPSG:32632+5714"), 1),
    ],
)
def test_depths_count_downwards(file, content, factor):
    heights = np.unique(read(file("a.tif", content())).tiles[0][:, :, 2])
    assert heights == pytest.approx(np.unique(factor * HEIGHTS))


def test_an_esri_grid_has_depths_by_its_prj_or_by_the_key_and_each_tile_by_its_own(file):
    below = {(x, y, -z) for x, y, z in CENTRES}
    assert corners(read(file("a.asc", ASC), crs="EPSG:32632+5715")) == below
    file("a.prj", pyproj.CRS("EPSG:32632+5715").to_wkt("WKT1_ESRI"))
    terrain = read(file("a.asc", ASC), file("land.tif", tiff()))
    assert (corners(terrain), terrain.tiles[1][:, :, 2].min()) == (below, 1)
    assert "depths in metres" in terrain.read_as[0]


def test_tiles_need_one_system(file):
    with pytest.raises(InputError, match=r"a\.tif is in .*32N.* but b\.asc is in no stated"):
        read(file("a.tif", tiff()), file("b.asc", ASC))


def test_a_tiff_opens_no_other_file(file):
    other = file("other.tif", tiff())
    content = tiff(edit=lambda raster: raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=other))
    with pytest.raises(InputError, match="will not open"):
        read(file("a.tif", content))
    band = '<PAMRasterBand band="1"><Scale>9</Scale></PAMRasterBand>'
    file("other.tif.aux.xml", f"<PAMDataset>{band}</PAMDataset>")
    assert corners(read(other)) == CENTRES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: ASC[:-2], "states 6 cells but has only 5"),
        (lambda: ASC + "7", "has more"),
        (lambda: ASC.replace("5.5", "five"), "line 7"),
        (lambda: ASC.replace("cellsize 10\n", ""), "needs a cellsize"),
        (lambda: ASC.replace("nrows 2", "nrows 9000000"), "3 × 9,000,000 cells.*Crop it"),
        (lambda: ASC.replace("nrows 2", "nrows 1"), "at least 2 × 2"),
        (lambda: ASC.replace("2 3\n4 5.5", "-9999 3\n4 -9999"), "not have three neighbouring"),
        (lambda: tiff()[:-20], "truncated"),
        (lambda: tiff(np.ones((3, 2, 2), "u1")), "colour picture"),
        (lambda: tiff(np.ones((2, 2, 2))), "2 bands"),
        (lambda: tiff(transform=None, crs=None), "no georeferencing"),
        (lambda: tiff(width=9000, height=9000, tiled=True, sparse_ok=True), "9,000 × 9,000"),
        (lambda: pack({"a.asc": b"", "b.tif": b""}), "holds 2 grids"),
    ],
)
def test_unreadable_grids_are_named(file, content, message):
    with pytest.raises(InputError, match=f"dem.*{message}"):
        read(file("dem", content()))
