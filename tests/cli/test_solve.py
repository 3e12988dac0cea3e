import csv
import json
import re
import shutil
from pathlib import Path

from tests.commands import coverlab, start

EXAMPLES = Path(__file__).parents[2] / "examples"
VALLEY = [str(EXAMPLES / "angular_valley.yaml"), "problem.budget=2", "method=compact"]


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


def test_a_closed_pipe_does_not_cost_the_file(tmp_path):
    with start("solve", *VALLEY, "--out", "a.csv", cwd=tmp_path) as command:
        command.stdout.close()
        assert "Traceback" not in command.stderr.read()
    assert (tmp_path / "a.csv").exists()
