import csv
import json
import os
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
import typer

from coverlab import InputError, Sensor
from coverlab.api.solve import single_spec
from coverlab.cli.answer import answer_text
from coverlab.cli.outputs import check_outputs, write_outputs
from coverlab.runner.execution.run import execute
from tests.commands import coverlab, start

EXAMPLES = Path(__file__).parents[2] / "examples"
VALLEY = [str(EXAMPLES / "angular_valley.yaml"), "problem.budget=2", "method=compact"]


@pytest.fixture(scope="module")
def solved():
    spec = single_spec(VALLEY)
    return spec, execute(spec)


def test_a_planner_gets_a_summary_a_table_and_a_picture(tmp_path):
    folder = tmp_path / "mes données (2024)"
    folder.mkdir()
    masts = (EXAMPLES / "angular_masts.csv").read_text().replace("\n001", "\nvide,,\n001")
    (folder / "mâts d'été.csv").write_text(masts.replace("003", "Forêt"), encoding="utf-16")
    shutil.copy(EXAMPLES / "angular_huts.csv", folder / "huts.csv")
    done = coverlab(
        *("solve", "problem=angular", "method=compact", "problem.skip_blank=true"),
        f"problem.sites={folder.name}/mâts d'été.csv",
        f"problem.targets={folder}/huts.csv",
        *("problem.max_range=600", "problem.sectors=4", "problem.budget=2"),
        *("--out", "résultat/où.csv", "--plot", "résultat/où.png"),
        cwd=tmp_path,
    )
    summary = " ".join(done.stdout.split())
    assert "proven the lowest possible) covered weight 97 covered share 58.1%" in summary
    assert re.search(r"note: .*1 of the 10 targets.*huts\.csv.*'Summit hut'", done.stdout)
    assert re.search(r"note: .*blank.*mâts d'été\.csv.*line 2", done.stdout)
    written = (tmp_path / "résultat/où.csv").read_text(encoding="utf-8")
    assert written.startswith("\ufeffsite,")
    rows = csv.DictReader(written[1:].splitlines())
    assert [(row["site"], row["id"], row["bearing"]) for row in rows] == [
        ("3", "Forêt", "315.0"),
        ("4", "004", "135.0"),
    ]
    assert (tmp_path / "résultat/où.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_alone_on_stdout(tmp_path):
    (tmp_path / "noisy.py").write_text(
        "print('loading')\n" + (EXAMPLES / "plugin_method.py").read_text()
    )
    done = coverlab(
        "solve", *VALLEY, "--json", "--out", "a.geojson", "--plugin", "noisy.py", cwd=tmp_path
    )
    assert [sensor["id"] for sensor in json.loads(done.stdout)["placement"]] == ["003", "004"]
    assert "'Summit hut'" in done.stderr
    assert len(json.loads((tmp_path / "a.geojson").read_text())["features"]) == 2


def test_a_bad_table_is_one_line_and_exit_code_2(tmp_path):
    (tmp_path / "s.csv").write_text("lat,lon\n95,7\n")
    done = coverlab("solve", *VALLEY, "problem.sites=s.csv", cwd=tmp_path, code=2)
    (line,) = done.stderr.splitlines()
    assert "s.csv, line 2, column 'lat'" in line


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gap": 0.25, "bound": 48.0}, "within 25% of the lowest possible"),
        ({"gap": None, "bound": None, "sense": "max"}, "not proven to be the highest"),
        ({"metrics": {"covered_share": 0.9999}}, "over 99.9%"),
        (
            {"placement": [Sensor(n) for n in range(25)]},
            "and 5 more",
        ),
        ({"placement": [Sensor(0, "a\x1b[2J")]}, r"a\x1b[2J"),
        ({"placement": []}, "No sensors."),
    ],
)
def test_the_summary_says_how_good_the_answer_is(solved, changes, words):
    assert words in answer_text(replace(solved[1], **changes))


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


def test_a_closed_pipe_does_not_cost_the_file(tmp_path):
    with start("solve", *VALLEY, "--out", "a.csv", cwd=tmp_path) as command:
        command.stdout.close()
        assert "Traceback" not in command.stderr.read()
    assert (tmp_path / "a.csv").exists()


@pytest.mark.parametrize("family", ["angular", "heterogeneous"])
def test_a_plot_shows_ids_as_text_and_tells_once_of_missing_letters(tmp_path, capsys, family):
    (tmp_path / "t.csv").write_text("id,x,y,requirement\n$\\bad$ 東京,0,0,1\n", encoding="utf-8")
    keys = {"problem.sites": tmp_path / "t.csv", "problem.targets": tmp_path / "t.csv"}
    spec = single_spec([f"problem={family}", "method=greedy", "problem.max_range=1", keys])
    write_outputs(None, tmp_path / "a.svg", spec, execute(spec))
    assert "$\\bad$ 東京" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert capsys.readouterr().err.count("note:") == 1
