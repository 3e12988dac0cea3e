"""Results of different versions are kept apart, and experiments are compared."""

import re
from dataclasses import replace

import pytest

from coverlab.core.record import FAMILY_VERSION, VERSION
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import check_layout
from coverlab.runner.report.page import report_files
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Hold, Listing
from tests.runner.report.stores import command, made, part_of, values_of
from tests.runner.report.test_layout import shown


def result(method, version, seed=0, seconds=1.0, status="optimal", **fields):
    return made(method, seed, seconds, status, environment={VERSION: version}, **fields)


def hold(path, name, records, *, under=None, missing=(), report=None):
    """With `under`, all are held under that version, as after --keep-stale."""
    store = Store(path)
    store.create()
    holds = {r.run_id: Hold(under or r.version, r.result_id) for r in records}
    holds |= {r.run_id: Hold(r.version) for r in missing}
    store.add_listing(Listing(name, report=report, run_ids=list(holds), holds=holds))
    for record in records:
        if not list(store.records([record.result_id])):
            store.add(replace(record, experiment=name))


def report_on(path, names=("v1", "v2"), layout=None, **experiments):
    for name, records in experiments.items():
        hold(path, name, records)
    return Report(Store(path), names, check_layout(layout))


def variants(report):
    return {name: len(runs) for name, runs in report.families[0].variants.items()}


def changed(report):
    table = part_of(report, "got better or worse")
    return shown(table)[1:] if table else []


RIVAL = [result("compact", "c", seed, 9.0) for seed in range(7)]
OLD = [result("mine", "old", seed, 4.0 + seed / 99, nodes=400) for seed in range(7)]
NEW = [result("mine", "new", seed, 1.0, nodes=100) for seed in range(7)]
EDITED = {"v1": RIVAL + OLD, "v2": RIVAL + NEW}


def test_an_edit_makes_two_variants_and_a_shared_result_counts_once(tmp_path):
    report = report_on(tmp_path, **EDITED)
    assert variants(report) == {"compact": 7, "mine (v1)": 7, "mine (v2)": 7}
    assert (len(report.records), report.warnings) == (21, [])
    before, after = values_of(report.sections[0].tables[0]).values()
    assert (before["variant"], before["nodes"]) == ("mine (v1)", pytest.approx(400))
    assert [after[n] for n in ("solved", "seconds", "nodes", "better", "worse")] == pytest.approx(
        [7, 1, 100, 7, 0]
    )
    assert (after["time"], after["quality"]) == ("significantly faster", "all tied")
    assert "once: compact" in report.sections[0].paragraphs[0]
    assert "mine (v1) has the version old" in report.setup[3].text


def test_each_version_is_scored_by_its_own_trace_and_refuted_alone(tmp_path):
    wrong, right = result("mine", "old", 0, 8.0, objective=12.0), result("mine", "new", 0, 2.0)
    rows = values_of(part_of(report_on(tmp_path, v1=[wrong], v2=[right]), "of the placements"))
    assert [(row["failed"], row["primal integral"]) for row in rows.values()] == [(1, 100), (0, 2)]


def test_one_version_on_other_instances_is_one_variant(tmp_path):
    report = report_on(tmp_path, v1=OLD[:3], v2=OLD[3:])
    assert variants(report) == {"mine": 7}
    assert re.match("None .* v1 and v2", report.changes.paragraphs[0])


def test_nothing_differs(tmp_path):
    report = report_on(tmp_path, v1=OLD, v2=OLD)
    assert (variants(report), report.changes.tables) == ({"mine": 7}, [])
    assert re.match("None .* v1 and v2", report.changes.paragraphs[0])


def test_a_rerun_is_a_variant_that_keeps_the_results_which_were_not_run_again(tmp_path):
    failed = result("mine", "old", 0, 1.0, "crashed")
    other = [result("mine", "old", seed, keys={"method.t": 2}) for seed in range(7)]
    report = report_on(tmp_path, v1=[failed, *OLD[1:], *other], v2=OLD + other)
    assert variants(report) == {"mine (v1)": 7, "mine (v2)": 7, "mine t=2": 7}
    assert changed(report) == [["mine (v2)", "seed = 0", "better", "status", "crashed", "optimal"]]


def test_stale_results_are_pooled_with_a_warning(tmp_path):
    hold(tmp_path, "v2", OLD[:2] + NEW[2:], under="new")
    report = report_on(tmp_path, "v2")
    assert variants(report) == {"mine": 7}
    for text in (report.warnings[0], report.setup[3].text):
        assert re.search("mine .* v2 .* 2 versions .*old: 2 .* new: 5 ", text)


def test_two_versions_in_one_experiment_are_never_pooled(tmp_path):
    layout = {"tables": [{"title": "T", "rows": "method", "values": "max(seconds)"}]}
    report = report_on(tmp_path, "v1", layout, v1=[*RIVAL, *OLD[:1], *NEW[1:]])
    assert variants(report) == {"compact": 7, "mine (old)": 1, "mine (new)": 6}
    assert "v1 holds 2 versions of mine" in report.warnings[0]
    assert shown(part_of(report, "T"))[2:] == [["mine", "old", "- [1L]"], ["mine", "new", "1"]]


def test_a_missing_run_belongs_to_the_version_that_lacks_it(tmp_path):
    hold(tmp_path, "v2", NEW[:6], missing=NEW[6:])
    report = report_on(tmp_path, v1=OLD)
    rows = values_of(part_of(report, "time to a proof")).values()
    assert [(row["runs"], row["missing"]) for row in rows] == [(6, 0), (6, 1)]
    assert len(report.missing) == 1
    assert [row["left out"] for row in values_of(report.changes.tables[0]).values()] == [1, 0]


@pytest.mark.parametrize(
    ("layout", "cells"),
    [
        ({}, [["", "others", "v1", "v2"], ["seconds", "9", "4", "1"]]),
        ({"rows": "seed", "columns": "method"}, [["seed", "compact", "mine, v1", "mine, v2"]]),
        (
            {"rows": "method", "columns": "experiment"},
            [["method", "v1", "v2"], ["compact", "9", "9"], ["mine", "4", "1"]],
        ),
        ({"rows": "version"}, [["version", "seconds"], ["c", "9"], ["old", "4"], ["new", "1"]]),
        (
            {"rows": "method", "where": {"experiment": "v2"}},
            [["method", "seconds"], ["compact", "9"], ["mine", "1"]],
        ),
    ],
)
def test_no_declared_cell_averages_two_versions(tmp_path, layout, cells):
    table = {"title": "T", "values": {"seconds": {"value": "seconds", "digits": 0}}} | layout
    report = report_on(tmp_path, layout={"tables": [table]}, **EDITED)
    assert shown(part_of(report, "T"))[: len(cells)] == cells


def test_nor_does_a_point_and_labels_hold_for_each_version(tmp_path):
    plot = {"title": "P", "y": "min(seconds)", "lines": "method"}
    report = report_on(tmp_path, layout={"plots": [plot], "labels": {"mine": "Ours"}}, **EDITED)
    (chart,) = part_of(report, "P").draw.args
    lines = {line.label: line.y for line in chart.panels[0].series}
    assert lines == {"compact": [9], "Ours (v1)": [4], "Ours (v2)": [1]}
    assert "Ours (v2)" in values_of(part_of(report, "time to a proof"))


@pytest.mark.parametrize("names", [("v1", "v2"), ("v2", "v1")])
def test_the_first_experiment_is_the_baseline(tmp_path, names):
    report = report_on(tmp_path, names, v1=OLD, v2=NEW)
    assert report.baselines["paper"].variant == f"mine ({names[0]})"
    assert {row[2] for row in changed(report)} == {"better" if names[0] == "v1" else "worse"}


def test_without_names_the_oldest_is_first(tmp_path):
    later = [replace(record, finished_at="2026-02-01T00:00:00+00:00") for record in NEW]
    report = report_on(tmp_path, None, a=later, z=OLD)
    assert list(values_of(report.changes.tables[0])) == ["mine (z)", "mine (a)"]


def test_a_run_whose_experiment_is_gone_is_in_the_report_on_all(tmp_path):
    hold(tmp_path, "v1", OLD)
    Store(tmp_path).add(RIVAL[0])
    assert variants(report_on(tmp_path, None)) == {"mine": 7, "compact": 1}


def test_a_heuristic_whose_default_changed(tmp_path):
    def guesses(version, tries, objectives):
        return [
            result("guess", version, seed, 1, "feasible", objective=o, keys={"method.tries": tries})
            for seed, o in enumerate(objectives)
        ]

    report = report_on(
        tmp_path, v1=guesses("old", 5, range(20, 28)), v2=guesses("new", 9, [20.1, *range(11, 18)])
    )
    after = values_of(report.changes.tables[0])["guess tries=9 (v2)"]
    assert (after["solved"], after["quality"]) == (None, "significantly better")
    assert changed(report)[0][1:] == ["seed = 0", "worse", "objective", "20", "20.1"]


def test_each_setting_is_followed_through_an_edit_that_adds_a_parameter(tmp_path):
    experiments = {
        name: [result("mine", name, keys={"method.t": t, **added}) for t in (1, 2)]
        for name, added in (("v1", {}), ("v2", {}), ("v3", {"method.k": 5}))
    }
    (table,) = report_on(tmp_path, list(experiments), **experiments).changes.tables
    assert list(values_of(table)) == [
        f"mine t={t} {ending}" for t in (1, 2) for ending in ("(v1)", "(v2)", "k=5 (v3)")
    ]


@pytest.mark.parametrize(
    ("before", "after", "change"),
    [
        ([1.0], [1.4], None),
        ([0.01], [0.05], None),
        ([1.0], [1.6], "worse"),
        ([9.0, 1.0], [2.0, 2.0], None),
        ([9.0, 3.0], [2.0, 2.0], "better"),
    ],
)
def test_a_time_changes_only_beyond_noise(tmp_path, before, after, change):
    v1, v2 = (
        [result("mine", version, 0, s, keys={"solver.seed": i}) for i, s in enumerate(times)]
        for version, times in (("old", before), ("new", after))
    )
    assert [row[2] for row in changed(report_on(tmp_path, v1=v1, v2=v2))] == (
        [change] if change else []
    )


def test_versions_without_a_common_instance_are_named(tmp_path):
    report = report_on(tmp_path, v1=OLD[:3], v2=NEW[3:])
    assert "to compare with: mine (v1) and mine (v2)" in report.changes.paragraphs[0]


def test_another_evaluator_is_warned_of(tmp_path):
    v1, v2 = ([made("a", environment={VERSION: v, FAMILY_VERSION: v})] for v in ("f1", "f2"))
    assert "their evaluator may differ" in report_on(tmp_path, v1=v1, v2=v2).warnings[0]


def test_an_experiments_name_stays_text(tmp_path):
    name = "<b>\\input{x}"
    report = report_on(tmp_path, ("v1", name), **{"v1": OLD, name: NEW})
    for section in report.sections:
        section.figures.clear()
    files = report_files(report)
    assert b"<b>\\input" not in files["index.html"]
    assert (
        b"\\input{"
        not in files["setup.tex"] + files["tables/paper-changes-between-experiments.tex"]
    )


def test_the_command_starts_with_the_changes_and_takes_the_latest_layout(tmp_path):
    for name, status in (("v1", "error"), ("v2", "crashed")):
        layout = {"tables": [{"title": f"Of {name}", "values": "seconds"}]}
        hold(tmp_path, name, [result("mine", name, 0, 1, status)], report=layout)
    said = command("report", "v1", "v2", "--store", tmp_path)
    assert said.splitlines()[2].startswith("paper: changes between experiments")
    assert (tmp_path / "reports" / "v1-vs-v2" / "tables" / "of-v2.csv").exists()
    hold(tmp_path, "v3", [], missing=NEW)
    assert "no stored run of v3" in command("report", "v1", "v3", "--store", tmp_path, code=2)
