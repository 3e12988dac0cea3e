import hashlib
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer

import coverlab as library
from coverlab import InputError
from coverlab.api.solve import single_spec
from coverlab.cli.outputs import write_outputs
from coverlab.plugins.registry import plugged_in, problem_names
from coverlab.runner.execution.solver.run import execute
from coverlab.testing import conformance_cases, make_instance, run_method
from tests.commands import coverlab

ROOT = Path(__file__).parents[2]
METHOD, FAMILY = ROOT / "examples" / "plugin_method.py", ROOT / "examples" / "plugin_family.py"
CASES = conformance_cases(plugins=[METHOD, FAMILY])


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * ("hard" in case.name)) for case in CASES],
    ids=str,
)
def test_the_examples_conform(case):
    case.check()


def test_the_suite_catches_a_false_bound(tmp_path):
    boasting = METHOD.read_text().replace("    rng = ", "    context.proved(1e9)\n    rng = ")
    (tmp_path / "boasting.py").write_text(boasting)
    with pytest.raises(AssertionError, match="crosses"):
        conformance_cases(plugins=[tmp_path / "boasting.py"])[0].check()


@pytest.mark.parametrize("example", [METHOD, FAMILY], ids=lambda path: path.name)
def test_the_docs_show_each_example_as_it_is_and_it_uses_public_names(example):
    source = example.read_text()
    assert f"```python\n{source}```" in (ROOT / "docs/guides/extending.md").read_text()
    for module, names in re.findall(r"from (coverlab\S*) import (.*)", source):
        assert module in ("coverlab", "coverlab.mip")
        assert set(names.split(", ")) <= set(sys.modules[module].__all__)


def test_a_family_is_solved_by_its_first_method_and_drawn(tmp_path):
    with plugged_in(FAMILY):
        spec = single_spec(["problem=backup"])
        record = execute(spec)
        write_outputs(None, tmp_path / "a.svg", spec, record)
        assert run_method("backup", "compact", {"max_range": 0.01}).status == "infeasible"
    assert (record.method, record.status) == ("compact", "optimal")
    assert record.objective == len(record.placement) == record.trace[-1].bound
    assert "<svg" in (tmp_path / "a.svg").read_text()
    assert "backup" not in problem_names()


def test_a_traceback_shows_the_plugins_own_line(tmp_path):
    (tmp_path / "faulty.py").write_text(METHOD.read_text().replace("params.tries", "params.trys"))
    with plugged_in(tmp_path / "faulty.py"):
        record = run_method("heterogeneous", "restarts", {})
    assert record.status == "error"
    assert "range(params.trys)" in record.error


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:", "line 2: SyntaxError"),
        ("1 / 0", "line 2: ZeroDivisionError"),
        ("raise SystemExit", "line 2: SystemExit"),
        ("import my_helpers", "the modules in its folder or on PYTHONPATH"),
        ("", "must define PROBLEM"),
        ("METHODS = [Method('a', '', print)]", "must define PROBLEM"),
        ("METHODS = {'anglar': [Method('a', '', print)]}", "Did you mean angular"),
        ("METHODS = {'angular': [Method('greedy', '', print)]}", "Two methods of angular"),
        ("METHODS = {'angular': [Method('a,b', '', print)]}", "the name 'a,b'"),
        ("METHODS = {'angular': [Method('a', print, None)]}", "solve of a must be a function"),
        ("METHODS = {'angular': [Method('a', '', print, dict)]}", "derived from coverlab.Params"),
        (
            "class P(Params): name: str = ''\nMETHODS = {'angular': [Method('a', '', print, P)]}",
            "parameter called name",
        ),
        (
            "METHODS = {'angular': [Method('a', '', lambda instance, context: 0)]}",
            r"solve of a must be a function of \(instance, params, context\)",
        ),
        (FAMILY.read_text().replace("placement, figure)", "figure)"), "plot of backup must be"),
        (FAMILY.read_text().replace("tables(instance, ", "tables("), "tables of backup must be"),
        (
            "class P(Params): s: list[set[str]] | None = None\n"
            "METHODS = {'angular': [Method('a', '', print, P)]}",
            "parameter s of a cannot be a set",
        ),
        ("import numba; numba.njit(cache=True)(lambda: 0)", "Drop Numba's cache=True"),
        (FAMILY.read_text().replace('"backup"', '"line"'), "Two families are named 'line'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_plugin_is_refused_before_any_run(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(f"from coverlab import Method, Params\n{source}\n")
    with pytest.raises(InputError, match=message):
        library.solve("problem=angular", plugins=[tmp_path / "mine.py"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("plot=plot", "check=lambda p: p.size", r"check of backup: mine.py, line \d+: Attribute"),
        ('sense="min"', "sense=lambda p: 'least'", "sense of backup: .* not 'least'"),
        (", solve)]", ", solve, unsuitable=lambda p: 1 / 0)]", "of compact: .*ZeroDivisionError"),
        (", solve)]", ", solve, unsuitable=lambda p: True)]", "a reason in words"),
    ],
)
def test_a_fault_while_planning_names_the_plugin(tmp_path, old, new, message):
    (tmp_path / "mine.py").write_text(FAMILY.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        library.solve("problem=backup", plugins=[tmp_path / "mine.py"])


def test_a_print_while_planning_stays_off_stdout(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(FAMILY.read_text().replace("plot=plot", "check=print"))
    with plugged_in(tmp_path / "mine.py"):
        single_spec(["problem=backup"])
    assert capsys.readouterr().out == ""


def test_a_faulty_plot_is_one_line_and_spares_the_table(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(FAMILY.read_text().replace("figure.legend", "figure.legen"))
    with plugged_in(tmp_path / "mine.py"):
        spec = single_spec(["problem=backup"])
        with pytest.raises(typer.Exit):
            write_outputs(tmp_path / "a.csv", tmp_path / "a.png", spec, execute(spec))
    assert re.search(r"a.png: mine.py, line \d+: AttributeError", capsys.readouterr().err)
    assert (tmp_path / "a.csv").exists()


def test_the_testing_functions_take_plugin_files():
    assert run_method("heterogeneous", "restarts", {}, plugins=[METHOD]).status == "feasible"
    assert len(make_instance("backup", {"n_sites": 5}, plugins=FAMILY)[0]) == 5
    assert str(conformance_cases(plugins=str(FAMILY))[0]) == "backup-compact-small0"


def install(folder, entries):
    """What pip leaves of a package with entry points."""
    about = folder / "mine-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[coverlab.plugins]\n{entries}\n")
    return {"PYTHONPATH": str(folder)}


def test_an_entry_point_needs_no_option(tmp_path):
    (tmp_path / "backup.py").write_text(FAMILY.read_text())
    env = install(tmp_path, "backup = backup\nagain = backup:PROBLEM")
    record = json.loads(coverlab("solve", "problem=backup", "--json", env=env).stdout)
    assert record["status"] == "optimal"
    sha256 = hashlib.sha256(FAMILY.read_bytes()).hexdigest()
    assert record["environment"]["plugins"] == {"backup.py": sha256}


def test_all_of_an_installed_package_counts_as_its_source(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "__init__.py").write_text("")
    (tmp_path / "mine" / "search.py").write_text(METHOD.read_text())
    (tmp_path / "mine" / "plugin.py").write_text("from mine.search import METHODS\n")
    install(tmp_path, "restarts = mine.plugin")
    script = (
        "import sys; from coverlab.plugins.loading import active_plugins;"
        "sys.stdout.buffer.write(active_plugins()[0].file.data)"
    )
    kept = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert zipfile.ZipFile(io.BytesIO(kept)).read("mine/search.py") == METHOD.read_bytes()


def test_a_broken_installed_plugin_is_named(tmp_path):
    done = coverlab("list", env=install(tmp_path, "gone = gone"), code=2)
    assert "installed plug-in gone does not load" in done.stderr


@pytest.mark.slow
def test_a_plugins_parameter_is_swept_and_its_source_kept_but_never_run_unasked(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_bytes(METHOD.read_bytes())
    sweep = ["run", "problem=heterogeneous", "method=restarts", "method.tries=1,50"]
    sweep += ["--plugin", plugin, "--workers", "1"]
    coverlab(*sweep, cwd=tmp_path)
    rows = library.load_results(store=tmp_path / "results").to_pylist()
    few, many = sorted(rows, key=lambda row: row["method.tries"])
    assert (few["status"], many["status"]) == ("feasible", "feasible")
    assert many["objective"] < few["objective"]
    kept = tmp_path / "results" / "inputs" / hashlib.sha256(METHOD.read_bytes()).hexdigest()
    assert kept.read_bytes() == METHOD.read_bytes()

    assert "different version of the code" not in output(
        coverlab(*sweep, "--dry-run", cwd=tmp_path)
    )
    plugin.write_text(METHOD.read_text().replace("- 1, 0)", "- 1, 0.0)"))
    changed = coverlab(*sweep, "--dry-run", cwd=tmp_path)
    assert "2 stored runs will be computed again" in output(changed)

    refused = coverlab("reproduce", few["run_id"], cwd=tmp_path, code=2)
    assert "needs the plug-in mine.py" in refused.stderr
    coverlab("reproduce", few["run_id"], "--plugin", kept, cwd=tmp_path)


def output(done):
    return done.stdout + done.stderr
