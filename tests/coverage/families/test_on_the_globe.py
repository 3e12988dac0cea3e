"""Every family and method measures on WGS 84, unless the user gives the radius of a sphere."""

import itertools

import numpy as np
import pytest
from pyproj import Geod

from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec
from coverlab.testing import make_instance, run_method

WGS84 = Geod(ellps="WGS84")
CENTRES = [(179.999, -38), (20, 90), (-71, 3)]
LENGTHS = [300, 60_000, 2_500_000]


def write(path, places):
    path.write_text("lon,lat\n" + "".join(f"{lon:.15f},{lat:.15f}\n" for lon, lat in places))
    return path


def around(centre, bearings, lengths):
    lon, lat = np.tile(np.array(centre, dtype=float), (len(bearings), 1)).T
    return np.column_stack(WGS84.fwd(lon, lat, bearings, lengths + 0 * lon)[:2])


def one_sensor(family, reach, sectors=1):
    if family == "deployment":
        kind = {"cost": 1, "range": reach, "field_of_view": 360 / sectors}
        kind |= {"pans": [22.5]} if sectors > 1 else {}
        return {"types": [kind], "objective": "most", "budget": 1}
    keys = {"budget": 1} if family == "angular" else {"requirement": 1, "objective": "linear"}
    return keys | {"max_range": reach, "sectors": sectors}


def seen(family, method, params, folder, centre, targets):
    """The targets that the one sensor sees, with their distances."""
    params = params | {"sites": write(folder / "sites.csv", [centre])}
    params |= {"targets": write(folder / "targets.csv", targets)}
    record = run_method(family, method, params)
    assert record.status in ("optimal", "feasible")
    survey = get_problem(family).survey(make_instance(family, params), record.placement)
    return dict(zip(survey.pairs[1].tolist(), survey.pairs[2].tolist(), strict=True)), survey


@pytest.mark.parametrize("method", ["tuned", "greedy"])
@pytest.mark.parametrize("family", ["angular", "heterogeneous", "deployment"])
@pytest.mark.parametrize(("centre", "reach"), list(zip(CENTRES, LENGTHS, strict=True)))
def test_a_centimetre_decides_what_is_in_range(tmp_path, family, method, centre, reach):
    inside = np.arange(24) % 3 > 0
    targets = around(centre, np.arange(24) * 15.0, reach + np.where(inside, -0.01, 0.01))
    found, survey = seen(family, method, one_sensor(family, reach), tmp_path, centre, targets)
    assert found == pytest.approx(dict.fromkeys(np.flatnonzero(inside), reach - 0.01), abs=1e-4)
    assert survey.out_of_reach.tolist() == (~inside).tolist()
    rim = survey.view(0)[0][:70]
    assert WGS84.inv(*np.tile(centre, (70, 1)).T, *rim.T)[2] == pytest.approx(reach)


@pytest.mark.parametrize("family", ["angular", "heterogeneous", "deployment"])
@pytest.mark.parametrize(("centre", "reach"), list(zip(CENTRES, LENGTHS, strict=True)))
def test_a_centimetre_decides_what_is_in_a_sector(tmp_path, family, centre, reach):
    bearings = np.array([0, 0, 45, 45, 22]) + np.degrees(0.01 / reach) * np.array([-1, 1, -1, 1, 0])
    params = one_sensor(family, 1.1 * reach, sectors=8)
    found, _ = seen(family, "tuned", params, tmp_path, centre, around(centre, bearings, reach))
    assert set(found) == {1, 2, 4}


@pytest.mark.parametrize("family", ["angular", "heterogeneous", "deployment"])
def test_a_radius_means_that_sphere(tmp_path, family):
    params = one_sensor(family, 20_000) | {"earth_radius": 1e6}
    found, _ = seen(family, "tuned", params, tmp_path, (0, 0), [(0, 1), (0, 2)])
    assert found == {0: pytest.approx(np.radians(1e6), rel=1e-12)}


def centres_case(folder, centre, length, seed):
    """Rings whose radii differ by millimetres, so that straight lines rank them wrongly."""
    random = np.random.default_rng(seed)
    hubs = around(centre, np.array([0.0, 180]), 2.5 * length)
    targets = np.concatenate([hubs, around(hubs[0], random.uniform(0, 360, 4), length / 9)[:1]])
    rings = (around(hub, np.arange(5) * 72.0, length + random.random(5) / 500) for hub in hubs)
    sites = np.concatenate(list(rings))
    params = {"objective": "quality", "budget": 2, "sites": write(folder / "sites.csv", sites)}
    table = np.array([[WGS84.inv(*site, *target)[2] for target in targets] for site in sites])
    return params | {"targets": write(folder / "targets.csv", targets)}, table


@pytest.mark.parametrize(
    "method", ["tuned", "compact", "greedy", "farthest_point", "coarse_refine"]
)
@pytest.mark.parametrize(("centre", "length"), list(zip(CENTRES, LENGTHS, strict=True)))
def test_the_radius_of_centres_is_a_geodesic(tmp_path, method, centre, length):
    params, table = centres_case(tmp_path, centre, length, 0)
    record = run_method("surface", method, params)
    nearest = table[[sensor.site for sensor in record.placement]].min(axis=0)
    assert record.status in ("optimal", "feasible")
    assert record.objective == pytest.approx(nearest.max(), abs=1e-5)
    survey = get_problem("surface").survey(make_instance("surface", params), record.placement)
    assert sorted(survey.pairs[2]) == pytest.approx(sorted(nearest), abs=1e-5)


@pytest.mark.parametrize("required", [2, 3])
@pytest.mark.parametrize("length", LENGTHS[1:])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_centres_agrees_with_enumeration(tmp_path, required, length, seed):
    params, table = centres_case(tmp_path, (-71, 3), length, seed)
    pairs = itertools.combinations(table, 2)
    best = min(np.sort(np.minimum(*pair))[required - 1] for pair in pairs)
    record = run_method("surface", "tuned", params | {"coverage_share": required / 3})
    assert (record.status, record.objective) == ("optimal", pytest.approx(best, abs=1e-5))


def surface_spec(folder, text, **keys):
    (file := folder / "points.csv").write_text(text)
    problem = {"name": "surface", "sites": file, "targets": file, "objective": "quality"}
    return RunSpec.from_config({"problem": problem | keys, "method": {"name": "tuned"}})


# The ids are those of the releases in which the radius of `surface` was 6371008.8 by default.
@pytest.mark.parametrize(
    ("text", "keys", "run_id"),
    [
        ("x,y\n0,0\n300,400\n900,0\n", {}, "0246aa54f9f44c11"),
        ("x,y\n0,0\n300,400\n900,0\n", {"earth_radius": 6371008.8}, "0246aa54f9f44c11"),
        ("lat,lon\n10,20\n11,21\n", {"earth_radius": 6371008.8}, "f72dcc229ac73ae4"),
    ],
)
def test_surface_runs_in_a_plane_or_on_a_sphere_keep_their_ids(tmp_path, text, keys, run_id):
    assert surface_spec(tmp_path, text, **keys).run_id == run_id


def test_a_stored_surface_run_on_the_ellipsoid_stays_on_it(tmp_path):
    spec = surface_spec(tmp_path, "lat,lon\n10,20\n11,21\n")
    files = {file.sha256: file.data for file in spec.files()}
    assert spec.config["problem"]["earth_radius"] is None
    assert RunSpec.from_config(spec.config, files).run_id == spec.run_id
