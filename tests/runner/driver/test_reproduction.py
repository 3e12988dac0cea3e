import codecs
import json
from dataclasses import replace
from pathlib import Path

import pytest

from coverlab.core.placement import Sensor
from coverlab.inputs.files import InputFile
from coverlab.plugins.registry import get_problem, plugged_in, problem_names
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.reproduction import compare
from coverlab.testing import run_method
from tests.runner.report.stores import command, made, store_of

PLUGIN = Path(__file__).parents[2] / "plugin.py"
POINTS = "x,y\n0,0\n1,0\n5,5\n"


@pytest.fixture(scope="module")
def record():
    return run_method("angular", "tuned", {"n_sites": 10, "n_targets": 15}, time_limit=60)


@pytest.fixture
def on_file(tmp_path):
    """A stored run whose input file has changed since."""
    path = tmp_path / "points.csv"
    path.write_text(POINTS)
    file = InputFile.read(path)
    run = run_method("angular", "greedy", {"sites": path, "targets": path, "max_range": 2})
    path.write_text("x,y\n9,9\n")
    return run, store_of(tmp_path / "store", [run], inputs=[file]).path


def judged(logged, again):
    result = compare(RunSpec.from_config(again.config), logged, again)
    return result, [check.name for check in result.checks if check.judged and not check.matches]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_comes_back_from_the_stored_input_and_the_store_is_untouched(on_file, monkeypatch):
    run, store = on_file
    monkeypatch.chdir(store.parent)
    before = contents(store)
    said = command("reproduce", run.run_id[:5], "--store", store)
    assert "greedy: reproduced\n" in said
    assert said.count("match") == 5
    assert contents(store) == before


def test_an_experiment_with_one_wrong_run_exits_1_and_lists_the_environment(tmp_path):
    first, second = (run_method("angular", "greedy", {}, seed=seed) for seed in (0, 1))
    second = replace(second, nodes=77, environment={**second.environment, "scip": "1.2.3"})
    said = command(
        "reproduce", "trial", "--store", store_of(tmp_path, [first, second]).path, code=1
    )
    assert "2 runs: 1 reproduced; 1 not reproduced." in said
    assert [line.split()[:2] for line in said.splitlines() if "DIFFERS" in line] == [
        ["nodes", "77"]
    ]
    assert "1.2.3" in said.partition("The environment differs")[2]


@pytest.mark.parametrize("name", ["objective", "bound", "nodes"])
def test_each_number_is_compared(record, name):
    assert judged(record, replace(record, **{name: (getattr(record, name) or 0) + 1}))[1] == [name]
    assert judged(record, replace(record, objective=record.objective + 1e-12))[1] == []


def test_a_loose_tolerance_in_the_log_does_not_excuse_a_wrong_optimum(record):
    logged = replace(record, bound=record.bound + 2, tolerance=50.0)
    assert judged(logged, record)[1] == ["bound"]


def test_an_instance_that_changed_under_the_same_keys_is_noticed(record):
    moved = [replace(sensor, x=sensor.x + 0.1) for sensor in record.placement]
    for change, remark in (
        ({"placement": moved}, "sensor's x was"),
        ({"placement": [Sensor(99, sector=0)]}, "no longer feasible"),
        ({"objective": record.objective + 1}, "now has the objective"),
    ):
        result, wrong = judged(replace(record, **change), record)
        assert "instance" in wrong
        assert remark in result.remarks[0]


@pytest.mark.slow
@pytest.mark.parametrize("family", problem_names())
def test_each_family_accepts_its_own_logged_placements(family):
    for params in get_problem(family).small:
        if (
            not get_problem(family)
            .method("greedy")
            .unsuitable(get_problem(family).params(**params))
        ):
            run = run_method(family, "greedy", params)
            assert judged(run, run)[1] == []


def test_at_a_time_limit_bounds_must_only_be_consistent(record):
    cut = replace(record, status="time_limit", bound=record.objective - 1, gap=0.1, nodes=5)
    result, wrong = judged(cut, record)
    assert (result.limited, wrong) == (True, [])
    assert "bounds are consistent" in result.remarks[0]
    better = replace(cut, objective=record.objective - 2, bound=None)
    assert judged(cut, better)[1] == ["consistent bounds"]
    assert "status" in judged(cut, replace(cut, status="crashed"))[1]


@pytest.mark.slow
def test_a_downloaded_config_finds_its_run_or_its_files_beside_it(on_file, tmp_path, monkeypatch):
    run, store = on_file
    monkeypatch.chdir(tmp_path)
    Path("config.json").write_bytes(codecs.BOM_UTF8 + json.dumps(run.config).encode())
    assert ": reproduced" in command("reproduce", "config.json", "--store", store)
    assert "'points.csv' as it was then" in command("reproduce", "config.json", code=2)
    Path("points.csv").write_text(POINTS)
    assert "no logged result to compare" in command("reproduce", "config.json")
    Path("record.json").write_text(json.dumps(run.to_dict()), encoding="utf-16")
    assert ": reproduced" in command("reproduce", "record.json")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("problem", {"name": "os:getcwd"}, "no problem 'os:getcwd'"),
        ("method", {"_target_": "os.getcwd"}, "no key method._target_"),
        ("problem", {"n_sites": "${oc.env:SITES}"}, "${oc.env:SITES}"),
        ("problem", {"sites": __file__}, "problem.sites is a path"),
        ("problem", {"sites": {"file": "a", "sha256": "../store.json"}}, "SHA-256"),
        ("solver", {"params": {"visual/vbcfilename": "tree"}}, "names a file"),
        ("problem", {"n_sites": None}, "lacks problem.n_sites"),
        ("hydra", {"searchpath": ["pkg://os"]}, "section 'hydra'"),
    ],
)
def test_a_config_is_data(record, tmp_path, monkeypatch, section, change, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SITES", "10")
    config = {**record.config, section: record.config.get(section, {}) | change}
    Path("config.json").write_text(json.dumps(config))
    assert message in command("reproduce", "config.json", code=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        ("[]", "single config"),
        ('{"seed": NaN}', "NaN"),
        ('{"problem": "angular"}', "must have the sections"),
        ('{"config": {}}', "is damaged: run_id"),
    ],
)
def test_a_file_that_is_no_config(tmp_path, text, message):
    (tmp_path / "c.json").write_text(text)
    assert message in command("reproduce", tmp_path / "c.json", code=2)


def test_what_is_not_there(on_file, tmp_path):
    run, store = on_file
    assert "Did you mean trial?" in command("reproduce", "trail", "--store", store, code=2)
    assert "no finished run" in command("reproduce", "0" * 32, "--store", store, code=2)
    uri = f"sqlite:///{tmp_path}/none.db"
    assert "no database" in command("reproduce", "trial", "--tracking-uri", uri, code=2)
    next((store / "inputs").iterdir()).write_text("x,y\n1,1\n")
    assert "has changed" in command("reproduce", run.run_id, "--store", store, code=2)


def test_a_plug_in_runs_only_when_it_is_passed_again(tmp_path):
    file = InputFile.read(PLUGIN)
    with plugged_in([PLUGIN]):
        runs = [run_method("toy", method, {}) for method in ("tuned", "dice")]
    store = ["--store", store_of(tmp_path, runs, inputs=[file]).path]
    kept = tmp_path / "inputs" / file.sha256
    refusal = command("reproduce", "trial", *store, code=2)
    assert "needs the plug-in plugin.py" in refusal
    assert f"--plugin {kept}" in refusal
    assert "environment is the same" in command(
        "reproduce", runs[0].run_id, *store, "--plugin", kept
    )


def test_a_plug_in_package_must_be_installed_again(tmp_path):
    run = made("a", environment={"plugins": {"mine.zip": "0" * 64}})
    refusal = command("reproduce", "trial", "--store", store_of(tmp_path, [run]).path, code=2)
    assert "package mine" in refusal
