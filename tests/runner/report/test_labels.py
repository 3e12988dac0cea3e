from dataclasses import replace

from coverlab import load_results
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import check_layout
from coverlab.testing import run_method
from tests.runner.report.stores import by_name, command, made, store_of


def report_with(path, labelled, layout=None, missing=()):
    """`labelled` pairs each record with its labels."""
    store = store_of(path, [record for record, _ in labelled], missing=[r for r, _ in missing])
    labels = {record.run_id: own for record, own in (*labelled, *missing) if own}
    store.add_listing(replace(store.listing("trial"), labels=labels))
    return Report(store, "trial", check_layout(layout))


def rlt(tangents, seed=0, **keys):
    return made("rlt", seed, keys={"method.tangents": tangents, **keys})


def variants(report):
    return {name: len(runs) for name, runs in report.families[0].variants.items()}


def test_a_named_variant_is_shown_by_its_name_everywhere(tmp_path):
    layout = {"baseline": "fine", "tables": [{"title": "T", "rows": "method", "values": "seconds"}]}
    fine = {"method": "fine"}
    runs = [(rlt(7), fine), (rlt(10), {}), (rlt(10, 1), {})]
    report = report_with(tmp_path, runs, layout, missing=[(rlt(7, 1), fine)])
    assert variants(report) == {"fine": 2, "rlt": 2}
    assert not report.baseline_error
    assert list(by_name(report.sections[0].tables[0])) == ["fine", "rlt"]
    assert "relative to fine" in " ".join(report.sections[1].tables[0].notes)
    table = load_results(tmp_path).to_pydict()
    assert (table["method"], table["label.method"]) == (["rlt"] * 3, ["fine", None, None])
    assert "rlt (fine)" in command("results", "--store", tmp_path)


def test_a_name_hides_no_key_that_is_swept_under_it(tmp_path):
    fine = {"method": "fine"}
    report = report_with(tmp_path / "a", [(rlt(7), fine), (rlt(9), fine)])
    assert variants(report) == {"fine tangents=7": 1, "fine tangents=9": 1}
    following = [(rlt(size, **{"problem.size": size}), fine) for size in (7, 9)]
    assert variants(report_with(tmp_path / "b", following)) == {"fine": 2}


def test_named_problems_are_the_rows_of_the_table_by_instance(tmp_path):
    runs = [(made("a", keys={"problem.size": n}), {"problem": f"city{n}"}) for n in (1, 2)]
    report = report_with(tmp_path, runs)
    assert list(by_name(report.sections[0].details[0])) == ["city1", "city2"]


def test_presets_make_variants_and_a_method_without_scip_stands_in_each_column(tmp_path):
    def run(method, **solver):
        record = run_method("grid", method, {"size": 2})
        config = {**record.config, "solver": {**record.config["solver"], **solver}}
        return replace(record, config=config, run_id=f"{len(str(config)):016}")

    runs = [
        (run("compact"), {}),
        (run("compact", emphasis="hardlp"), {}),
        (run("compact", separating="off"), {"solver": "no_cuts"}),
        (run("greedy"), {}),
    ]
    table = {"title": "T", "rows": "method", "columns": "solver", "values": "objective"}
    report = report_with(tmp_path, runs, {"tables": [table]})
    names = ["compact", "compact emphasis=hardlp", "compact no_cuts", "greedy"]
    assert list(variants(report)) == names
    assert by_name(report.sections[0].tables[0])["greedy"]["no_cuts"].value is not None


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    runs = [
        (
            made("a", keys={"problem.sites": {"file": "s.csv", "sha256": city}}),
            {"problem.sites": f"{city}/s.csv"},
        )
        for city in "ab"
    ]
    assert list(by_name(report_with(tmp_path, runs).sections[0].details[0])) == [
        "a/s.csv",
        "b/s.csv",
    ]
