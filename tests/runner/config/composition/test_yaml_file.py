import shutil
from pathlib import Path

import pytest

from coverlab import InputError
from coverlab.runner.config.composition.config_file import ConfigFile
from coverlab.runner.config.experiment import load_experiment
from coverlab.runner.config.plan import make_plan

EXAMPLES = Path(__file__).parents[4] / "examples"


def run_ids(path):
    return [spec.run_id for spec in make_plan(load_experiment(path), []).specs]


@pytest.mark.parametrize(
    ("name", "encoding", "ending"),
    [
        ("a.yml", "utf-8", "\n"),
        ("a.yaml", "utf-8-sig", "\r\n"),
        ("A.YAML", "utf-16", "\r\n"),
        ("a.yaml.txt", "cp1252", "\r"),
    ],
)
def test_an_experiment_finds_its_files_however_it_is_saved(tmp_path, name, encoding, ending):
    folder = tmp_path / "mes données"
    folder.mkdir()
    shutil.copy(EXAMPLES / "angular_masts.csv", folder / "mâts, été (1).csv")
    shutil.copy(EXAMPLES / "angular_huts.csv", folder)
    text = (EXAMPLES / "angular_valley.yaml").read_text()
    text = text.replace("angular_masts", "mâts, été (1)").replace("\n", ending)
    (folder / name).write_bytes(text.encode(encoding))
    found = run_ids(folder / name)
    assert len(found) == 4
    assert found == run_ids(EXAMPLES / "angular_valley.yaml")


def read(tmp_path, text):
    (tmp_path / "e.yaml").write_text(text)
    return ConfigFile.read(tmp_path / "e.yaml").content


def test_values_mean_what_people_expect(tmp_path):
    values = read(tmp_path, "[1:30, no, 010, 2024-01-02, 1e-3, 1_000, -2, .5, true, ~]")
    assert values == ["1:30", "no", "010", "2024-01-02", 0.001, 1000, -2, 0.5, True, None]


def test_anchors_merge_and_may_be_overridden(tmp_path):
    assert read(tmp_path, "a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


def bomb(level):
    return "a0: &a0 {k: 1}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {level.format(', '.join([f'*a{n}'] * 10))}\n" for n in range(12)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: the key a is given twice"),
        ("a:\n\tb: 1\n", "line 2: .*spaces, not tabs"),
        ("a:\n\u00a0\u00a0b: 1\n", "line 2: .*no-break space"),
        ('a: "C:\\data\\masts.csv"\n', "line 1: .*single quotes"),
        ("a:\u00a01\n", "line 1: .*no-break space"),
        ("a: [1, 2\nb: 3\n", "line 2"),
        ("a: !!python/name:os.getcwd\n", "line 1: could not determine a constructor"),
        ("a: !!timestamp soon\n", "not readable YAML"),
        ("a: !!map [1]\n", "line 1"),
        ("a: &a [*a]\n", "not readable YAML"),
        (bomb("[{}]"), "too many values"),
        (bomb("{{<<: [{}]}}"), "too many values"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_line_and_the_mend(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
