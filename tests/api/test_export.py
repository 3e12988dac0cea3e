"""The command: where it writes, what it refuses, sweeps, stored runs and plug-ins."""

import csv
from pathlib import Path

import pytest

import coverlab
from coverlab.api.export import Destination, Export
from coverlab.api.instances import instances, one_instance
from coverlab.core.errors import InputError
from coverlab.plugins.registry import plugged_in
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.store import Store
from tests import commands
from tests.api.readers import by_highs, by_scip, scored

FAMILY = Path(__file__).parents[2] / "examples" / "plugin_family.py"
GRID = ("problem=grid", "problem.size=2")
ANGULAR = ("problem=angular", "problem.n_sites=5", "problem.n_targets=9")


def index_of(folder):
    with (folder / "index.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (ANGULAR, {"out": "new/a.mps"}, r"\.mps cannot hold\. Only \.cip can.*--linear"),
        ((*ANGULAR, "seed=0,1"), {"out": "new/all", "format": "lp"}, "Nothing was exported"),
        ((*ANGULAR, "seed=0,1"), {"out": "a.cip"}, "--out DIR --format cip"),
        (("problem=line",), {"out": "a.lp", "linear": True}, "no linear form"),
        (GRID, {"out": "a.mpss"}, r"must end in \.mps"),
        (GRID, {"out": "a.mps", "format": "lp"}, "but --format is lp"),
        (GRID, {"out": "all", "format": "mpss"}, "Did you mean mps"),
        (GRID, {"out": "all", "linear": True}, "--linear applies only when exporting a model"),
        (("abc123",), {"out": "a.lp"}, "no store"),
        (("abc123", "seed=1"), {"out": "a.lp"}, "takes no overrides"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, monkeypatch, arguments, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        coverlab.export(*arguments, **options)
    assert not list(tmp_path.iterdir())


def test_neither_an_input_nor_a_folders_files_are_replaced(tmp_path):
    field = tmp_path / "field.lp"
    field.write_text("x,y\n0,0\n1,0\n")
    with pytest.raises(InputError, match="would overwrite an input"):
        coverlab.export("problem=grid", {"problem.field": str(field)}, out=field)
    with pytest.raises(InputError, match=r"not empty: it has field\.lp"):
        coverlab.export(*GRID, out=tmp_path)
    assert field.read_text() == "x,y\n0,0\n1,0\n"


def test_a_sweep_writes_each_instance_once(tmp_path):
    sweep = ("problem=grid", "problem.size=2,3", "method=greedy,highs", "limits.time=5,6")
    entries = coverlab.export(*sweep, out=tmp_path / "all")
    rows = index_of(tmp_path / "all")
    assert [row["problem.size"] for row in rows] == ["2", "3"]
    assert [row["field_rows"] for row in rows] == ["4", "9"]
    assert [tmp_path / "all" / row["path"] for row in rows] == [entry.path for entry in entries]
    assert [row["instance_id"] for row in rows] == [s.instance_id for s in instances(sweep).specs]


def test_one_refused_instance_does_not_cost_the_others(tmp_path):
    sweep = (*ANGULAR, "problem.decay=1,0", "--out", "all", "--format", "lp")
    done = commands.coverlab("export", *sweep, cwd=tmp_path, code=1)
    refused, written = index_of(tmp_path / "all")
    assert "Exported 1 of 2 instances" in done.stdout
    assert not refused["path"]
    assert refused["error"] in done.stderr
    assert by_highs(tmp_path / "all" / written["path"])[0] == written["sense"]


def test_an_interrupted_sweep_keeps_its_index(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    found = instances(["problem=grid", "problem.size=2,3"])
    with pytest.raises(KeyboardInterrupt):
        Export(found, Destination.of(tmp_path, "lp", found.specs)).write(on_entry=interrupt)
    first, second = index_of(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"index.csv", first["path"]}
    assert "interrupted" in second["error"]


def test_a_files_name_breaks_neither_the_model_nor_the_index(tmp_path):
    fields = [tmp_path / "=1+1.csv", tmp_path / "Ünï\nEnd.csv"]
    for width, field in enumerate(fields, start=1):
        field.write_text(f"x,y\n0,0\n{100 * width},0\n")
    keys = {"problem.field": list(map(str, fields))}
    entries = coverlab.export("problem=grid", keys, out=tmp_path / "all", format="lp")
    assert [by_scip(entry.path) for entry in entries] == [("min", 4)] * 2
    assert index_of(tmp_path / "all")[0]["problem.field"] == "'=1+1.csv"


def test_a_stored_run_needs_only_the_store(tmp_path):
    field = tmp_path / "field.csv"
    field.write_text("x,y\n0,0\n100,0\n")
    spec = one_instance(["problem=grid", "method=greedy", {"problem.field": str(field)}])
    store = Store(tmp_path / "store")
    store.create()
    store.add_inputs({file.sha256: file.data for file in spec.files()})
    store.add(execute(spec))
    field.unlink()
    (entry,) = coverlab.export(spec.run_id[:5], store=store.path, out=tmp_path / "a.cip")
    assert (entry.instance_id, by_scip(entry.path)) == (spec.instance_id, ("min", 4))


def test_a_plugin_offers_its_model_and_its_tables(tmp_path, toy):
    keys = ("problem=backup", "problem.n_sites=20", "problem.n_targets=9", "problem.max_range=0.6")
    (entry,) = coverlab.export(*keys, plugins=[FAMILY], out=tmp_path / "tables")
    assert entry.sizes == {"sites_rows": 20, "targets_rows": 9}
    coverlab.export(*keys, plugins=[FAMILY], out=tmp_path / "a.mps")
    with plugged_in([FAMILY]):
        spec = one_instance(keys)
        assert by_highs(tmp_path / "a.mps") == ("min", pytest.approx(execute(spec).objective))
        solution, objective = scored(spec, tmp_path / "a.sol")
    assert objective == pytest.approx(solution.claimed)
    with pytest.raises(InputError, match="has no model to export"):
        coverlab.export("problem=toy", plugins=[toy], out=tmp_path / "b.mps")


def test_a_fault_in_a_plugins_model_names_its_line(tmp_path):
    plugin = tmp_path / "faulty.py"
    plugin.write_text(FAMILY.read_text().replace("range(len(targets))", "range(1)"))
    with pytest.raises(InputError, match=r"faulty\.py, line \d+.*100 rows"):
        coverlab.export("problem=backup", plugins=[plugin], out=tmp_path / "a.mps")
