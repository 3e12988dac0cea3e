import csv

import pytest

from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import Layout
from coverlab.testing import run_method
from tests.runner.report.stores import command, made, store_of


@pytest.fixture
def store(tmp_path):
    """Only failed runs, which have no figure to draw."""
    return store_of(tmp_path / "store", [made("a", 0, 1, "error"), made("b", 0, 2, "error")]).path


def test_a_report_on_real_runs(tmp_path):
    records = [
        run_method("angular", method, {"n_sites": n, "n_targets": 12}, seed=seed)
        for method in ("tuned", "rlt", "greedy")
        for n in (8, 12)
        for seed in (0, 1)
    ]
    table = {
        "title": "Table I",
        "rows": "problem.n_sites",
        "columns": "method",
        "values": "objective",
    }
    store = store_of(tmp_path / "store", records, report={"tables": [table]})
    plot = "metrics.covered_share:problem.n_sites"
    said = command("report", "--store", store.path, "--plot", plot, "--baseline", "rlt")
    folder = store.path / "reports" / "trial"
    assert "12 stored runs; no problems found" in said
    assert str(folder / "index.html") in said
    first, _ = csv.DictReader((folder / "tables" / "table-i.csv").read_text().splitlines())
    assert float(first["tuned"]) == pytest.approx((records[0].objective + records[1].objective) / 2)
    stems = ["performance-profile", "solved-against-time", "bounds-over-time", "best-placement"]
    for stem in [
        *(f"angular-{stem}" for stem in stems),
        "metrics-covered-share-by-problem-n-sites",
    ]:
        assert all((folder / "figures" / f"{stem}.{end}").exists() for end in ("svg", "pdf"))


@pytest.mark.parametrize("family", problem_names())
@pytest.mark.slow
def test_each_family_draws_its_own_placement(tmp_path, family):
    record = run_method(family, "greedy", get_problem(family).small[0])
    report = Report(store_of(tmp_path, [record]), None, Layout())
    picture = report.sections[0].figures[-1]
    assert picture.title == f"{family}: best placement"
    assert b"The sensors alone" not in picture.render(["svg"])["svg"]


def test_another_layout_serves_without_running_again(store, tmp_path):
    file = tmp_path / "new.yaml"
    file.write_text("grids: [{seed: 0}]\nreport: {tables: [{title: New, values: seconds}]}")
    said = command("report", "trial", "--store", store, "--layout", file, "--out", tmp_path / "out")
    assert "2 failed runs" in said
    assert "seconds,1.5,2F" in (tmp_path / "out" / "tables" / "new.csv").read_text()


def test_the_terminal_has_the_baseline_the_means_the_limits_and_every_doubt(tmp_path):
    records = [
        made("a", 0, 1, "error", environment={"cpu": "Xeon"}),
        made("b", 0, 2, "infeasible", environment={"cpu": "M1"}),
    ]
    store, known = store_of(tmp_path / "store", records).path, tmp_path / "known.csv"
    known.write_text("k,best\n0,10\n")
    said = command("report", "--store", store, "--known", known, "--known-column", "k=seed", code=1)
    for text in (
        "1 contradiction, 1 failed run (see 1 warning)",
        "time to a proof, against a",
        "seconds, nodes: shifted geometric mean",
        "a time limit of 100 s",
        "2 kinds of CPU",
        "1 of 1 row matched",
        "infeasible, but 10",
    ):
        assert text in said
    assert "Xeon" in (store / "reports" / "trial" / "setup.tex").read_text()


def test_known_values_that_match_nothing_are_a_trouble(store, tmp_path):
    (tmp_path / "known.csv").write_text("seed,best\n7,10\n")
    said = command("report", "--store", store, "--known", tmp_path / "known.csv")
    page = (store / "reports" / "trial" / "index.html").read_text()
    assert "no known value matches a run" in said.splitlines()[0]
    assert all("No row of known.csv" in text for text in (said, page))


def test_the_whole_store_counts_a_shared_run_once(store):
    store_of(store, [made("a", 0, 1, "error"), made("c", 0, 1, "error")], name="second")
    assert "All experiments: 3 stored runs" in command("report", "--store", store)


def test_a_contradiction_between_runs_ends_with_1_after_the_files_are_written(tmp_path):
    store_of(tmp_path, [made("a", objective=10.0), made("b", objective=11.0)])
    assert "1 contradiction" in command("report", "--store", tmp_path, code=1)
    assert "Contradictions" in (tmp_path / "reports" / "trial" / "index.html").read_text()


def test_the_terminal_says_what_was_left_out(tmp_path):
    store_of(
        tmp_path, [made(m, seed, 1, "infeasible") for m, seed in (("a", 0), ("a", 1), ("b", 0))]
    )
    said = command("report", "--store", tmp_path)
    assert said.startswith("trial: 3 stored runs; 1 run left out")
    assert "on 1 common instance" in said
    assert "1 run of a" in said


def test_a_paper_keeps_its_own_files(store, tmp_path):
    (tmp_path / "setup.tex").write_text("mine")
    assert "setup.tex" in command("report", "--store", store, "--out", tmp_path, code=2)
    assert (tmp_path / "setup.tex").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["trail"], "Did you mean trial?"),
        (["trial", "trail"], "Did you mean trial?"),
        (["trial", "trial"], "'trial' is named twice"),
        (["--baseline", "z"], "Choose from: a, b"),
        (["--known", "absent.csv"], "absent.csv"),
        (["--known-column", "a=seed"], "--known FILE"),
        (["--known", __file__, "--known-column", "a"], "COLUMN=MEANING"),
        (["--plot", "seconds"], "Y:X"),
        (["--plot", "secs:seed"], "Did you mean seconds?"),
        (["--out", __file__], "--out"),
    ],
)
def test_bad_usage(store, words, message):
    assert message in command("report", "--store", store, *words, code=2)


def test_a_sweep_with_no_finished_run(tmp_path):
    store_of(tmp_path, [], missing=[made("a")])
    assert "no stored run" in command("report", "--store", tmp_path, code=2)
