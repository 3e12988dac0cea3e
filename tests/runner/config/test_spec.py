import json

import pytest

from coverlab import InputError
from coverlab.api.solve import single_spec
from coverlab.runner.config.spec import RunSpec, content_id


def spec(*overrides):
    return single_spec(["problem=angular", *overrides])


def from_table(path, text="x,y\n0,0\n1,1\n"):
    path.write_text(text)
    return spec(f"problem.sites={path}", f"problem.targets={path}", "problem.max_range=1")


def test_ids_are_pinned_so_that_old_stores_resume():
    assert (spec().run_id, spec().instance_id) == ("c479d7be2bbb8a4d", "5448cfa85a1092ae")


def test_a_default_written_out_is_the_same_run():
    assert spec("problem.n_sites=50", "problem.max_range=0.4", "seed=0").run_id == spec().run_id


@pytest.mark.parametrize(
    "change", ["method=rlt", "solver.seed=1", "limits.time=9", "limits.gap=0.1"]
)
def test_how_it_is_solved_changes_the_run_but_not_the_instance(change):
    assert spec(change).run_id != spec().run_id
    assert spec(change).instance_id == spec().instance_id


@pytest.mark.parametrize("change", ["seed=1", "problem.decay=0.06"])
def test_what_is_solved_changes_the_instance(change):
    assert spec(change).instance_id != spec().instance_id


def test_a_file_counts_by_content_and_not_by_name(tmp_path):
    first = from_table(tmp_path / "a.csv")
    assert from_table(tmp_path / "é b.csv").run_id == first.run_id
    assert from_table(tmp_path / "a.csv", "x,y\n0,0\n1,2\n").run_id != first.run_id


def test_an_unset_key_added_later_changes_no_id():
    assert content_id({"a": 1, "later": None}) == content_id({"a": 1.0}) != content_id({"a": 0})


def test_a_config_survives_json_with_its_files_by_hash(tmp_path):
    original = from_table(tmp_path / "a.csv")
    config = json.loads(json.dumps(original.config))
    files = {file.sha256: file.data for file in original.files()}
    assert RunSpec.from_config(config, files) == original
    with pytest.raises(InputError, match=r"problem\.sites"):
        RunSpec.from_config(config)
