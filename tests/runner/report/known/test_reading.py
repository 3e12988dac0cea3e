"""Which columns and rows of a table mean what."""

import re

import pytest

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile
from coverlab.testing import run_method
from tests.runner.report.known.tables import compared, on_file, results, run
from tests.runner.report.stores import part_of, values_of


@pytest.mark.parametrize(
    "text",
    [
        "problem.n,seed,objective\n5,0,10.25\n5,1,3\n",
        "N;Best known;Seconds;Source\n5,0;10,25;3;a paper\n",
        "problem,problem.n,optimum,lp_bound,their_cost\npaper,5,10.25,9,12\nother,5,1,1,1\n",
        "n,radius (m)\n5,10.25\n",
        "n,seed,value\n5,,10.25\n,,3\n",
        "n,best\n5,10.25\n5,\n5,10.25\n",
    ],
)
def test_plain_tables(tmp_path, text):
    report = compared(tmp_path, [run(10.25)], text)
    assert (results(report), report.warnings) == (["reached"], [])


def test_it_says_how_it_read_the_file(tmp_path):
    records = [run(10.0, problem=on_file("York", decay=1, n=n)) for n in (5, 6)]
    report = compared(tmp_path, records, "town,n,best,nodes\nyork,5,10,3\nyork,6,,3\nhull,5,2,3\n")
    facts = [
        r"known\.csv: 1 of 3 .* 1 of the 2 ",
        r"Keys: town \(.*input file.*\), n \(problem\.n\)",
        r"Value: best \(objective\)",
        r"Ignored: nodes\.",
        r"Not in the file.*: problem\.decay, seed\.",
        r"empty: line 3\.",
    ]
    for fact, note in zip(facts, report.known.notes, strict=True):
        assert re.search(fact, note)


def test_objective_is_a_key_where_it_holds_text(tmp_path):
    records = [run(v, problem={"objective": kind}) for kind, v in (("a", 1.0), ("b", 2.0))]
    assert results(compared(tmp_path, records, "objective,best\na,1\nb,2\n")) == ["reached"] * 2


@pytest.mark.parametrize(
    ("text", "message", "meanings"),
    [
        ("n,best,objective\n5,10,3\n", "--known-column best=objective", {"best": "objective"}),
        ("n,ours,theirs\n5,10,3\n", "several columns", {"ours": "objective"}),
        ("n,ub,seconds\n5,10,3\n", "no column for the best known value", {"ub": "objective"}),
        ("seed,k,best\n0,5,10\n0,6,3\n", "--known-column k=problem.n", {"k": "problem.n"}),
        ("n,who,best\n5,me,10\n5,you,12\n", "--known-column who=ignore", {"who": "ignore"}),
        ("n,best,optimal\n5,10,maybe\n", "line 2, column 'optimal'", {"optimal": "ignore"}),
    ],
)
def test_a_doubt_is_refused_with_the_option_that_settles_it(tmp_path, text, message, meanings):
    with pytest.raises(InputError, match=re.escape(message)):
        compared(tmp_path, [run(10.0)], text)
    assert results(compared(tmp_path, [run(10.0)], text, **meanings)) == ["reached"]


@pytest.mark.parametrize(
    ("text", "meanings", "message"),
    [
        ("n,people\n5,9000\n", {}, "not close to the runs' objective"),
        ("n,sensors\n5,5\n", {}, "close to the runs' metrics.sensors"),
        ("n,best\n5,5\n", {"best": "metrics.sensors"}, "do not show that this metric moves"),
        ("n,best\n5,about 10\n", {}, "line 2, column 'best'"),
        ("n,best\n5,10\n", {"bets": "objective"}, "Did you mean best?"),
        ("n,best\n5,10\n", {"n": "problem.m"}, "Did you mean problem.n?"),
    ],
)
def test_refusals(tmp_path, text, meanings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        compared(tmp_path, [run(10.0, metrics={"sensors": 5})], text, **meanings)


def test_a_row_that_fits_several_instances_gives_no_verdict(tmp_path):
    records = [run(8.0), run(12.0, seed=1), run(7.0, problem={"n": 6})]
    report = compared(tmp_path, records, "n,best\n5,10\n6,7\n")
    assert results(report) == ["reached"]
    assert re.search("line 2: .*several instances.* seed", report.warnings[0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,best\n6,3\n", "Column 'n' has 6, and the runs have problem.n = 5"),
        ("town,n,best\nhull,5,3\n", "Column 'town' (hull) names no input file"),
        ("size,best\n5,3\n", "No column matches a config key"),
        ("problem.m,n,best\n1,5,3\n", "the runs have problem.m = none"),
    ],
)
def test_no_match_is_said_with_its_cause(tmp_path, text, cause):
    report = compared(tmp_path, [run(10.0, problem=on_file("york"))], text)
    assert cause in report.known.unmatched
    assert report.known_contradictions == []


@pytest.mark.parametrize(
    ("sources", "objective", "result"),
    [
        ("aa", 11.0, "worse"),
        ("aa", 13.0, "contradiction"),
        ("aa", 9.0, "new record"),
        ("ab", 11.0, "contradiction"),
    ],
)
def test_rows_that_disagree_are_trusted_only_if_their_sources_differ(
    tmp_path, sources, objective, result
):
    text = "n,best,source\n5,12,{}\n5,10,{}\n".format(*sources)
    report = compared(tmp_path, [run(objective)], text)
    assert (results(report), len(report.warnings)) == ([result], sources == "aa")


def test_a_table_that_has_lost_its_column_of_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="which input file"):
        compared(tmp_path, [run(10.0, problem=on_file("york"))], "n,best\n5,3\n6,4\n6,9\n")


def test_labels_name_columns_and_a_listed_placement_is_no_key(tmp_path):
    text = "case,sensors,value,sites\nyork,5,10,1 7 9\nyork,6,3,2 4\n"
    layout = {"labels": {"problem.n": "sensors"}}
    report = compared(tmp_path, [run(10.0, problem=on_file("york"))], text, layout)
    assert results(report) == ["reached"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """One sensor covers 700 of 1,000 people, and the objective is the 300 that it misses."""
    path = tmp_path_factory.mktemp("town") / "town.csv"
    path.write_text("x,y,weight\n0,0,400\n1,0,300\n9,9,300\n")
    params = {"sites": path, "targets": path, "max_range": 2, "sectors": 1, "budget": 1}
    return [run_method("angular", "compact", params, seed=s) for s in (0, 1)], [
        InputFile.read(path)
    ]


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("city,covered,total\ntown,700,1000\n", "reached"),
        ("city,covered\ntown,650\n", "new record"),
        ("city,metrics.covered_weight\ntown,750\n", "contradiction"),
    ],
)
def test_the_weight_covered_where_the_objective_is_the_weight_missed(tmp_path, town, text, result):
    report = compared(tmp_path, town[0], text, inputs=town[1])
    row = values_of(part_of(report, "known values by instance"))["town"]
    assert (row["best found"], row["best bound"], row["result"]) == (700, 700, result)


def test_that_weight_is_not_taken_for_the_objective_nor_from_other_data(tmp_path, town):
    records = town[0][:1]
    with pytest.raises(InputError, match=re.escape("best=metrics.covered_weight")):
        compared(tmp_path, records, "city,best\ntown,700\n")
    report = compared(tmp_path, records, "city,best\ntown,700\n", best="metrics.covered_weight")
    assert results(report) == ["reached"]
    report = compared(tmp_path, records, "city,covered,total\ntown,750,1100\n")
    assert "total differs" in report.known.unmatched


def test_the_published_grid_optima(tmp_path, data):
    records = [run_method("grid", "compact", {"types": t, "size": 3}) for t in "AB"]
    report = compared(tmp_path, records, (data / "grid_optima.csv").read_text())
    assert results(report) == ["reached"] * 2


def test_the_rounded_tsplib_radii(tmp_path, data):
    radii = {10: 2273.0838023486954, 20: 1580.7951582036176}
    records = [run(radius, problem=on_file("u1060", budget=k)) for k, radius in radii.items()]
    # Listed as 206.31, 115.00 and 84.58. The last radius is made up, to fall just below its row.
    for k, radius in {100: 206.35, 300: 115.00434774390054, 500: 84.574}.items():
        records.append(run(radius, "feasible", problem=on_file("pcb3038", budget=k)))
    report = compared(tmp_path, records, (data / "tsplib" / "best_known.csv").read_text())
    assert results(report) == ["reached", "reached", "worse", "reached", "new record"]


def test_the_published_cities(tmp_path, data):
    problem = on_file("manhattan", max_range=400.0, budget=50)
    record = run(432233.0, problem=problem, metrics={"covered_weight": 1153640.0})
    report = compared(tmp_path, [record], (data / "cities" / "best_known.csv").read_text())
    assert results(report) == ["reached"]
