import hashlib
from pathlib import Path

import numpy as np
import pytest

from coverlab.core.errors import InputError
from coverlab.coverage.families.heterogeneous.params import HeterogeneousParams
from coverlab.testing import make_instance, run_method

FAMILY = "heterogeneous"
EXAMPLES = Path(__file__).parents[4] / "examples"


@pytest.mark.parametrize(
    ("layout", "digest"), [("uniform", "a61008a313ece70c"), ("zipf", "eec207bd1aa4f84c")]
)
def test_generated_instances_never_change(layout, digest):
    instance = make_instance(FAMILY, {"layout": layout}, seed=7)
    arrays = [instance.sites.coordinates, instance.targets.coordinates, instance.requirement]
    content = b"".join(array.astype("<f8").tobytes() for array in arrays)
    assert hashlib.sha256(content).hexdigest()[:16] == digest
    assert (instance.sectors, instance.max_range, instance.penalty) == (8, 20, 1e-4)


@pytest.mark.parametrize("layout", ["uniform", "zipf"])
def test_larger_instances_contain_smaller_ones(layout):
    small, large = (
        make_instance(FAMILY, {"layout": layout, "n_sites": n, "n_targets": m}, seed=3)
        for n, m in [(13, 8), (40, 33)]
    )
    assert np.array_equal(small.sites.coordinates, large.sites.coordinates[:13])
    assert np.array_equal(small.targets.coordinates, large.targets.coordinates[:8])
    assert np.array_equal(small.requirement, large.requirement[:8])
    assert np.bincount(large.requirement).tolist() == [0, 11, 11, 11]


def test_zipf_crowds_four_fifths_into_a_fifth_and_spreads_the_rest():
    params = {"layout": "zipf", "n_sites": 20_000, "n_targets": 1, "area": 1}
    points = make_instance(FAMILY, params).sites.coordinates
    inside = (np.abs(points - 0.5) < 0.2**0.5 / 2).all(axis=1)
    assert inside.sum() == 16_000
    counts = np.histogram2d(*points[~inside].T, bins=4, range=[[0, 1], [0, 1]])[0]
    assert counts.sum() == 4000
    rim = np.concatenate([counts[0], counts[3], counts[1:3, 0], counts[1:3, 3]])
    assert rim == pytest.approx(4000 / 16 / 0.8, rel=0.2)


@pytest.mark.parametrize("value", ["0", "-1", "1.5", "two", "", "nan", "inf", "1001"])
def test_a_bad_requirement_is_refused_with_its_row(tables, value):
    params = tables([(0, 0)], [(1, 1, 2), (2, 2, value)], max_range=5)
    with pytest.raises(InputError, match=r"targets\.csv, line 3, column 'requirement'"):
        make_instance(FAMILY, params)


def test_a_whole_requirement_may_have_decimals(tables):
    params = tables([(0, 0)], [(1, 1, "2.0")], max_range=5)
    assert make_instance(FAMILY, params).requirement.tolist() == [2]


def test_requirements_come_from_a_named_column_or_from_the_key(tables):
    params = tables([(0, 0)], [], max_range=5)
    Path(params["targets"]).write_text("x,y,need\n1,1,3\n")
    with pytest.raises(InputError, match=r"problem\.columns\.requirement=NAME"):
        make_instance(FAMILY, params)
    named = make_instance(FAMILY, params | {"columns": {"requirement": "need"}})
    same = make_instance(FAMILY, params | {"requirement": 2})
    assert (named.requirement.tolist(), same.requirement.tolist()) == ([3], [2])


@pytest.mark.parametrize("penalty", [0.25, 0.3, 2])
def test_a_penalty_of_one_nth_or_more_is_refused(tables, penalty):
    for params in ({"n_sites": 4}, tables([(0, 0)] * 4, [(1, 1, 1)], max_range=5)):
        with pytest.raises(InputError, match=r"below 1/n = 0\.25 for 4 cameras"):
            make_instance(FAMILY, params | {"penalty": penalty})


@pytest.mark.parametrize(("cameras", "penalty"), [(9999, 1e-4), (10_000, 1e-5), (100_000, 1e-6)])
def test_the_default_penalty_stays_below_one_nth(cameras, penalty):
    assert HeterogeneousParams(n_sites=cameras).penalty == penalty


def test_files_need_each_other_and_a_range(tables):
    params = tables([(0, 0)], [(1, 1, 1)])
    with pytest.raises(InputError, match=r"problem\.max_range"):
        make_instance(FAMILY, params)
    with pytest.raises(InputError, match="both"):
        make_instance(FAMILY, {"sites": params["sites"], "max_range": 1})


def test_keys_without_effect_are_dropped(tables):
    params = tables([(0, 0)], [(1, 1, 1)], max_range=5)
    assert HeterogeneousParams(**params, n_sites=7, area=3) == HeterogeneousParams(**params)
    generated = HeterogeneousParams(earth_radius=1)
    assert generated == HeterogeneousParams.model_validate(HeterogeneousParams().model_dump())


def test_latitude_and_longitude_give_metres_and_compass_sectors(tables):
    params = tables([], [], sectors=4)
    Path(params["sites"]).write_text("name,lat,lon\ngate,60,10\n")
    Path(params["targets"]).write_text("lat,lon,requirement\n60.001,9.999,1\n")  # 124 m north-west
    near, far = (run_method(FAMILY, "tuned", params | {"max_range": r}) for r in (123, 125))
    assert near.metrics["unreachable_targets"] == 1
    assert [(sensor.id, sensor.sector, sensor.lat) for sensor in far.placement] == [("gate", 1, 60)]


def test_skipped_rows_keep_file_positions_and_unreachable_targets_are_named(tables):
    targets = [("", 5, 3), (1, 1, 1), (70, 70, 2)]
    params = tables([(9, ""), (0, 0)], targets, max_range=5, skip_blank=True)
    record = run_method(FAMILY, "tuned", params)
    assert record.objective == pytest.approx(4.0001)
    assert [sensor.site for sensor in record.placement] == [1]
    assert "line 4" in record.notes[-1]


def test_the_example_tables_are_solved():
    params = {
        "sites": EXAMPLES / "heterogeneous_cameras.csv",
        "targets": EXAMPLES / "heterogeneous_targets.csv",
        "max_range": 30,
        "sectors": 6,
    }
    record = run_method(FAMILY, "tuned", {key: str(value) for key, value in params.items()})
    assert (record.status, record.metrics["unreachable_targets"]) == ("optimal", 1)


def test_real_cameras_agree_across_methods(data):
    params = {
        "sites": str(data / "trafford" / "trafford_cctv_cameras.csv"),
        "targets": str(data / "trafford" / "trafford_defibrillators.csv"),
        "max_range": 500,
        "requirement": 2,
    }
    tuned, compact = (run_method(FAMILY, method, params) for method in ("tuned", "compact"))
    assert tuned.status == compact.status == "optimal"
    assert tuned.objective == pytest.approx(compact.objective, abs=1e-9)
    assert tuned.metrics["met_targets"] > 0
