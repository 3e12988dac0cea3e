"""Tables as people type them and scripts write them: no row is added or lost in silence."""

import pytest

import coverlab

SITES = "id,x,y\nmill,0,0\ngate,100,0\nyard,200,0\n"
GENERATED = ("problem=angular", "problem.sectors=1", "problem.n_sites=9", "problem.n_targets=5")


@pytest.fixture
def check(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    town = [f"problem.{key}={tmp_path / 'sites.csv'}" for key in ("sites", "targets")]
    town += ["problem=angular", "problem.sectors=1", "problem.max_range=5", "problem.budget=2"]

    def checked(text, words=town, **options):
        (tmp_path / "mine.csv").write_text(text)
        return coverlab.check(*words, placement=tmp_path / "mine.csv", **options)

    return checked


@pytest.mark.parametrize(
    ("text", "sites", "note"),
    [
        ("site,chosen\nmill,1.00\ngate,-1e-12\nyard,0.9999999\n", [0, 2], "Only the 2 of 3"),
        ("site,selected\nmill,x\ngate,\nyard,X\n", [0, 2], "Only the 2 of 3"),
        ("site,open\nmill,Y\ngate,N\nyard,Y\n", [0, 2], "Only the 2 of 3"),
        ("site,open\nmill,always\nyard,weekdays\n", [0, 2], "regardless of the column 'open'"),
        ("site,x\nmill,1\ngate,0\nyard,1\n", [0, 1, 2], "--column chosen=NAME"),
        ("site,working\nmill,yes\ngate,no\n", [0, 1], "--column chosen=NAME"),
        ("site,Quantity\nmill,2\ngate,1\n", [0, 1], "Give each sensor a row"),
        ("Plan of 2024\n\nsite\nmill\nyard\n", [0, 2], "above line 3"),
        ("Depot, north side\nName\nmill\nyard\n", [0, 2], "above line 2"),
        ("mil\ngate\nyard\n", [1, 2], "'mil' in mine.csv"),
    ],
)
def test_a_note_tells_which_rows_are_sensors(check, text, sites, note):
    record = check(text)
    assert [sensor.site for sensor in record.placement] == sites
    assert [note in own for own in record.notes] == [True]


def test_the_column_of_marks_can_be_named(check):
    record = check("site,x\nmill,1\ngate,0\nyard,1\n", columns={"chosen": "x"})
    assert [sensor.site for sensor in record.placement] == [0, 2]


def test_a_note_tells_that_ids_were_taken_as_site_numbers(check):
    assert "--column site=NAME" in " ".join(check("id,candidate\n1,3\n2,5\n", GENERATED).notes)


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("site,chosen\n0,1\n1,0.5\n", GENERATED, "line 3.*neither yes nor no"),
        ("site: 3, 5\n", GENERATED, "first row"),
        ("diameter\n1\n0\n0\n", ["problem=line"], "does not say where its sensors are"),
    ],
)
def test_a_table_that_names_no_sensors_clearly_is_refused(check, text, words, cause):
    with pytest.raises(coverlab.InputError, match=cause):
        check(text, words)
