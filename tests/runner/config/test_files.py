import re
from pathlib import Path

import pytest

from coverlab import InputError, InputFile
from tests.runner.config.folders import GLOBAL, plan, points, values, write

ANGULAR = ["problem=angular", "problem.max_range=1"]
SAME = [*ANGULAR, "problem.targets=${problem.sites}"]
PAIR = "problem.sites,problem.targets"
FILES = "problem.sites problem.targets"


@pytest.fixture
def _cities():
    names = [f"{city}_{part}.csv" for city in ("b", "é (1)", "a") for part in ("sites", "targets")]
    write({f"data/{name}": points(number) for number, name in enumerate(names)})
    write({"data/._a_sites.csv": b"\0", "data/old_sites.csv/inside.txt": ""})


@pytest.mark.usefixtures("_cities")
class TestGlob:
    PAIRS = tuple((f"{city}_sites.csv", f"{city}_targets.csv") for city in ("a", "b", "é (1)"))

    @pytest.mark.parametrize(
        ("pattern", "cities"),
        [
            ("data/*_sites.csv", ["a", "b", "é (1)"]),
            ("**/?_sites.csv", ["a", "b"]),
            ("data/*_sites.csv,exclude=b*", ["a", "é (1)"]),
            ("data/é*sites.csv", ["é (1)"]),
            ("${oc.env:DATA}/[ab]_sites.csv", ["a", "b"]),
        ],
    )
    def test_gives_the_files_sorted(self, pattern, cities, monkeypatch):
        monkeypatch.setenv("DATA", str(Path("data").absolute()))
        found = values("problem.sites", SAME, f"problem.sites=glob({pattern})")
        assert found == [f"{city}_sites.csv" for city in cities]

    def test_that_matches_nothing_is_an_error(self):
        with pytest.raises(InputError, match=re.escape("glob(data/*.tsv) matches no file in /")):
            plan(SAME, "problem.sites=glob(data/*.tsv)")

    def test_pairs_files_on_the_command_line_and_in_both_kinds_of_file(self):
        globs = "glob({0}data/*_sites.csv),glob({0}data/*_targets.csv)".format
        params = f"hydra:\n  sweeper:\n    params:\n      {PAIR}: {globs('../../')}"
        write({"conf/experiment/e.yaml": GLOBAL + params})
        write({"sub/g.yaml": f"problem: angular\n{PAIR}: {globs('../')}"})
        for words in (f"{PAIR}={globs('')}", "+experiment=e", "sub/g.yaml"):
            assert tuple(values(FILES, ANGULAR, words)) == self.PAIRS

    def test_never_pairs_by_position(self):
        Path("data/a_targets.csv").rename("data/aa_targets.csv")
        with pytest.raises(InputError, match=r"a_sites\.csv has no matching file"):
            plan(ANGULAR, f"{PAIR}=glob(data/*_sites.csv),glob(data/*_targets.csv)")


def test_a_key_of_ones_own_can_sweep_over_folders():
    write({f"data/{city}/{part}.csv": points(ord(city)) for city in "ab" for part in "st"})
    words = "+city=glob(data/*) problem.sites=${city}/s.csv problem.targets=${city}/t.csv"
    planned = plan(ANGULAR, words.split())
    specs = planned.specs
    assert [own["problem.sites"] for own in planned.labels.values()] == ["a/s.csv", "b/s.csv"]
    assert [s.problem_params.targets for s in specs] == [
        InputFile.read(f"data/{city}/t.csv") for city in "ab"
    ]


def sites(*words):
    return plan(ANGULAR[1], *words).specs[0].problem_params.sites


def test_a_path_starts_at_the_file_that_it_is_written_in():
    places = ("", "conf/", "conf/problem/", "conf/experiment/")
    write({f"{place}a.csv": points(number) for number, place in enumerate(places)})
    write(
        {
            "conf/problem/city.yaml": "defaults: [angular]\nsites: a.csv\ntargets: ${.sites}",
            "conf/problem/sub.yaml": "defaults: [city]\nbudget: 1",
            "conf/experiment/e.yaml": GLOBAL + "problem: {sites: a.csv}",
        }
    )
    assert sites("problem=sub") == InputFile.read("conf/problem/a.csv")
    assert sites("problem=sub", "+experiment=e") == InputFile.read("conf/experiment/a.csv")
    (spec,) = plan("problem=sub", "problem.max_range=1", "problem.sites=a.csv").specs
    assert spec.problem_params.sites == spec.problem_params.targets == InputFile.read("a.csv")


def test_a_path_from_two_places_is_found_in_either_and_refused_in_both():
    city = "defaults: [angular]\nsites: ${folder}/a.csv\ntargets: ${.sites}"
    write({"conf/problem/city.yaml": city, "data/a.csv": points(1)})
    assert sites("problem=city", "+folder=data") == InputFile.read("data/a.csv")
    write({"conf/problem/data/a.csv": points(2)})
    with pytest.raises(InputError, match=r"may be data/a\.csv or conf/problem/data/a\.csv"):
        sites("problem=city", "+folder=data")


def test_a_path_meant_from_the_working_directory_gets_its_right_spelling():
    city = "defaults: [angular]\nsites: a.csv\ntargets: ${.sites}"
    write({"conf/problem/city.yaml": city, "a.csv": points(1)})
    with pytest.raises(InputError, match=re.escape("Did you mean ../../a.csv?")):
        sites("problem=city")
