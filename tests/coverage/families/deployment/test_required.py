"""Sites that must get a sensor. test_exact.py compares the methods with enumeration."""

import pytest

import coverlab
from coverlab import InputError
from coverlab.testing import make_instance
from tests.api.test_export_folder import assert_same_answer
from tests.api.test_model_optima import round_trip
from tests.coverage.families.deployment.test_walls import METHODS, words

DOME = {"cost": 2, "range": 5}


@pytest.fixture
def street(files):
    """The required site sees nothing."""
    return {"crs": "planar", "types": [DOME]} | files(
        sites="id,x,y,required | a,0,0,no | b,50,0,Yes | c,100,0,",
        targets="x,y,weight | 1,0,3 | 101,0,2",
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_required_site_gets_a_sensor_that_adds_nothing(street, solve, method):
    most = solve(street | {"objective": "most", "budget": 5}, method)
    assert ([sensor.id for sensor in most.placement], most.objective) == (["a", "b"], 3)
    assert solve(street, method).objective == 6
    assert solve(street | {"coverage_share": 0}, method).objective == 2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"objective": "most", "budget": 1}, "problem.budget=2 "),
        ({"types": [DOME | {"limit": 0}]}, " 0 new sensors"),
        ({"types": [DOME | {"limit": 2}]}, "At most 60%"),
    ],
)
def test_required_sites_that_cannot_be_paid_for(street, solve, keys, reason):
    record = solve(street | keys)
    assert record.status == "infeasible"
    assert reason in record.error


def test_an_installed_sensor_does_not_stand_in_and_check_names_the_site(street, files):
    keys = street | files(existing="x,y | 50,0")
    record = coverlab.check(*words(keys), placement=files(mine="id | a | c")["mine"])
    assert record.status == "invalid"
    assert "required site: 'b'" in record.error


def test_a_sampled_shape_needs_one_sensor_anywhere_on_it(street, files, tmp_path):
    keys = street | files(sites='wkt,required | "LINESTRING (20 0, 110 0)",1 | POINT (0 0),0')
    keys |= {"spacing": 9, "objective": "most", "budget": 2}
    assert assert_same_answer(words(keys), tmp_path / "folder").objective == 2


@pytest.mark.parametrize("keys", [{}, *({"objective": "most", "budget": b} for b in (1, 5))])
def test_the_exported_model_has_the_required_sites(street, tmp_path, keys):
    round_trip(tmp_path, "lp", "deployment", 0, street | keys)
    assert "required_s1" in (tmp_path / "model.lp").read_text()


def test_one_file_of_sites_and_targets(files, solve):
    places = files(sites="x,y,required | 0,0,1 | 1,0,1 | 2,0,0")["sites"]
    keys = {"sites": places, "targets": places, "crs": "planar", "types": [DOME]}
    assert solve(keys).objective == 4
    assert solve(keys | {"columns": {"requirement": "required"}}).objective == 2
    assert solve(keys | {"columns": {"required": "none"}}).objective == 2


def test_other_words_are_refused(street, files):
    with pytest.raises(InputError, match=r"'required'.*'maybe'"):
        make_instance("deployment", street | files(sites="x,y,required | 0,0,maybe"))
