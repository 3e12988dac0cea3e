"""From files in a projected system to layers that a GIS puts in the right place."""

import pyproj
import pytest
import shapely

from coverlab import InputError
from tests.coverage.answers.solved import content_of, saved, solved, spec_of
from tests.coverage.answers.test_formats import read_back
from tests.inputs.town import write_layer

GLOBE = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "metres", "unit"),
    [
        ("EPSG:32632", 9.2, 53.5, 1000, "metres"),
        ("EPSG:2263", -73.98, 40.75, 304.8, "metres"),
        ("EPSG:3857", 10.75, 60.0, 1000, "metres"),
    ],
)
def test_sensors_views_and_targets_lie_where_they_are(tmp_path, crs, lon, lat, metres, unit):
    """The targets are in degrees, just within and just beyond a range of 1,000."""
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    places = [GLOBE.fwd(lon, lat, 90, share * metres)[:2] for share in (0.98, 1.02)]
    x, y = project(lon, lat)
    keys = {
        "sites": saved(tmp_path / "s.csv", f"id,x,y\nblank,,\nmast,{x},{y}\n"),
        "targets": saved(
            tmp_path / "t.csv", "lon,lat\n" + "".join(f"{a},{b}\n" for a, b in places)
        ),
    }
    keys["max_range"] = 1000 if metres == 1000 else "1000ft"
    spec = spec_of("angular", **keys, crs=crs, sectors=1, budget=1, skip_blank=True)
    kml, targets, page = (tmp_path / name for name in ("a.kml", "a.gpkg", "a.html"))
    solved(spec, out=kml, targets_out=targets, plot=page)

    (sensor,) = read_back(kml.read_bytes())[1]
    assert (sensor.x, sensor.y) == pytest.approx((lon, lat), abs=1e-7)
    (view,) = read_back(kml.read_bytes(), "fields of view")[1]
    assert view.contains(shapely.points(places)).tolist() == [True, False]

    about, points, columns = read_back(targets.read_bytes())
    assert about["crs"] == crs
    assert shapely.distance(points, shapely.points([project(*p) for p in places])).max() < 0.01
    assert (columns["covered"].tolist(), columns["sensor_site"][0]) == ([True, False], 1)
    assert columns["distance"][0] == pytest.approx(0.98 * metres, rel=0.005)
    assert content_of(page)["scale"]["unit"] == unit


def test_a_geopackage_with_the_users_own_layers_is_not_replaced(tmp_path):
    spec, path = spec_of("angular"), tmp_path / "project.gpkg"
    solved(spec, out=path)
    solved(spec, out=path)
    write_layer(path, layer="roads")
    with pytest.raises(InputError, match="would replace a GeoPackage"):
        solved(spec, out=path)
