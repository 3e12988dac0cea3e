import json
from dataclasses import replace

import pytest

from coverlab.inputs.files import InputFile
from coverlab.testing import run_method
from tests.runner.report.stores import command, made, store_of

LOG = "".join(f"line {number}\n" for number in range(50)) + "\x1b[2J"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run on a file that is gone."""
    path = tmp_path_factory.mktemp("show") / "points.csv"
    path.write_text("id,x,y\n=gate,0,0\nyard,1,0\n")
    file = InputFile.read(path)
    path.unlink()
    params = {"sites": file, "targets": file, "max_range": 2, "budget": 2, "sectors": 1}
    record = replace(run_method("angular", "greedy", params), log=LOG)
    store_of(path.parent, [record, made("a", 0, 1, "error", error="Why.")], inputs=[file])
    return record, ["--store", path.parent]


def test_it_has_the_answer_the_config_and_the_end_of_the_log(stored):
    record, store = stored
    said = command("show", record.run_id[:6], *store)
    for part in ("=gate", "problem.sites", "points.csv", "scip", record.run_id, "line 49"):
        assert part in said
    assert "line 0" not in said
    assert "\x1b" not in said
    assert "line 0\n" in command("show", record.run_id, "--log", *store)
    assert json.loads(command("show", record.run_id, "--json", *store)) == record.to_dict()


def test_it_writes_the_placement_and_its_picture_from_the_stored_input(stored, tmp_path):
    record, store = stored
    command(
        "show", record.run_id, *store, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.png"
    )
    assert "'=gate" in (tmp_path / "a.csv").read_text()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_of_a_family_that_is_not_loaded(stored):
    assert "Why." in command("show", made("a").run_id, *stored[1])


def test_an_id_must_name_one_run(stored):
    assert "no run 'zz'" in command("show", "zz", *stored[1], code=2)
    assert "Give more of the id" in command("show", "", *stored[1], code=2)


def test_only_a_plot_needs_the_family_to_be_loaded(tmp_path):
    shown = ["show", made("a").run_id, "--store", store_of(tmp_path, [made("a")]).path]
    command(*shown, "--out", tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("site,")
    assert "--plugin" in command(*shown, "--plot", tmp_path / "a.png", code=2)
