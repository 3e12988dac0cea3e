"""The files of --out and --plot."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
import typer

from coverlab import InputError
from coverlab.api.solve import single_spec
from coverlab.cli.outputs import check_outputs, write_outputs
from coverlab.runner.execution.solver.run import execute

EXAMPLES = Path(__file__).parents[2] / "examples"
VALLEY = [str(EXAMPLES / "angular_valley.yaml"), "problem.budget=2", "method=compact"]


@pytest.fixture(scope="module")
def solved():
    spec = single_spec(VALLEY)
    return spec, execute(spec)


@pytest.mark.parametrize(
    ("out", "plot", "message"),
    [
        ("a.shp", None, ".csv, .xlsx, .geojson, .gpkg or .kml"),
        (None, "a.gif", "end in .png"),
        ("masts.csv/a.csv", None, "cannot be written"),
        ("folder.csv", None, "cannot be written"),
        ("a" * 300 + ".csv", None, "cannot be written"),
        ("new/" + "a" * 300 + ".csv", None, "name too long"),
        ("link.csv", None, "Not a directory"),
        ("pipe.csv", None, "not a regular file"),
        ("masts.csv", None, "would overwrite an input"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_output_path_is_refused_before_the_run(solved, tmp_path, out, plot, message):
    shutil.copy(EXAMPLES / "angular_masts.csv", tmp_path / "masts.csv")
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "link.csv").symlink_to("masts.csv/a.csv")
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(InputError, match=message):
        check_outputs(out and tmp_path / out, plot and tmp_path / plot, solved[0])


def test_an_earlier_file_is_replaced_only_by_a_placement(solved, tmp_path):
    spec, record = solved
    out = tmp_path / "a.csv"
    out.write_text("earlier")
    write_outputs(out, None, spec, replace(record, placement=None))
    assert out.read_text() == "earlier"
    write_outputs(out, None, spec, record)
    assert out.read_bytes().startswith(b"site,id,")
    assert list(tmp_path.iterdir()) == [out]


def test_a_tilde_that_the_shell_left_is_the_home_folder(solved, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write_outputs(Path("~/a.csv"), None, *solved)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.csv"]


def test_a_path_that_fails_after_the_run_loses_nothing(solved, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "gone").write_text("")
    with pytest.raises(typer.Exit) as ended:
        write_outputs(tmp_path / "gone/a.csv", tmp_path / "a.svg", *solved)
    (spare,) = tmp_path.glob("coverlab-*.csv")
    assert (ended.value.exit_code, spare.read_text()[:8]) == (1, "site,id,")
    assert f"Wrote {spare} instead" in capsys.readouterr().err
    assert (tmp_path / "a.svg").exists()

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(typer.Exit):
        write_outputs(tmp_path / "gone/a.csv", None, *solved)
    assert spare.read_text() in capsys.readouterr().err


@pytest.mark.parametrize("family", ["angular", "heterogeneous"])
def test_a_plot_shows_ids_as_text_and_tells_once_of_missing_letters(tmp_path, capsys, family):
    (tmp_path / "t.csv").write_text("id,x,y,requirement\n$\\bad$ 東京,0,0,1\n", encoding="utf-8")
    keys = {"problem.sites": tmp_path / "t.csv", "problem.targets": tmp_path / "t.csv"}
    spec = single_spec([f"problem={family}", "method=greedy", "problem.max_range=1", keys])
    write_outputs(None, tmp_path / "a.svg", spec, execute(spec))
    assert "$\\bad$ 東京" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert capsys.readouterr().err.count("note:") == 1
