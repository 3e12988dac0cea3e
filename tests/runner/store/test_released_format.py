"""Never regenerate a `format…` folder: every release must open them as they were written."""

import shutil
from pathlib import Path

import pytest

from coverlab import load_results
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.store import Store


@pytest.fixture
def store(tmp_path):
    return Store.open(shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old"))


def test_it_opens_whole(store):
    table = load_results(store.path, "kept")
    assert table["problem"].to_pylist() == ["angular", "angular", "line", "grid", "heterogeneous"]
    record = store.record("a71d270d36aeb26f")
    assert (record.status, record.objective, record.log) == ("optimal", 5, "A log.\n")
    assert (record.placement[0].id, record.placement[0].lat) in [("007", 53.46), ("B", 53.461)]
    assert record.trace[-1][1:] == (5, 5)


def test_its_configs_still_name_the_same_runs_with_the_same_answers(store):
    files = {path.name: store.input(path.name) for path in (store.path / "inputs").iterdir()}
    records = list(store.records())
    assert len(records) == 5
    for old in records:
        new = execute(RunSpec.from_config(old.config, files))
        assert (new.run_id, new.instance_id) == (old.run_id, old.instance_id)
        assert new.objective == pytest.approx(old.objective)


@pytest.mark.parametrize("name", ["format2", "format3"])
def test_a_later_format_opens_and_names_the_same_run_with_the_same_answer(tmp_path, name):
    store = Store.open(shutil.copytree(Path(__file__).with_name(name), tmp_path / "old"))
    (old,) = store.records()
    assert {
        (sensor.bearing, sensor.tilt, sensor.range, sensor.cost) for sensor in old.placement
    } <= {(bearing, 10, 0.4, 2.5) for bearing in (0, 180)}
    new = execute(RunSpec.from_config(old.config))
    assert (new.run_id, new.objective, len(old.placement)) == (old.run_id, old.objective, 3)
