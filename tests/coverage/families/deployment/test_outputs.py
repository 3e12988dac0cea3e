"""The depot example, as a planner would use it."""

import csv
import json
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from coverlab.api.solve import single_spec
from coverlab.cli.outputs import write_outputs
from coverlab.coverage.families.deployment.plot import plot
from coverlab.runner.execution.solver.run import execute
from coverlab.testing import make_instance

DEPOT = Path(__file__).parents[4] / "examples" / "depot"


def depot(*overrides):
    spec = single_spec(["problem=depot", "problem.objective=most", *overrides], DEPOT)
    return spec, execute(spec)


def test_the_files_tell_installed_sensors_from_new_ones(tmp_path):
    spec, record = depot("problem.budget=3000")
    out, targets, page = (tmp_path / name for name in ("new.csv", "targets.csv", "map.html"))
    write_outputs(out, page, spec, record, targets_out=targets)

    rows = list(csv.DictReader(targets.open(encoding="utf-8-sig")))
    old = [row for row in rows if row["sensor_id"].endswith(" cam")]
    assert {(row["sensor"], row["sensor_site"]) for row in old} == {("", "")}
    share = sum(float(row["weight"]) for row in rows if row["covered_before"] == "True") / 150
    assert share == pytest.approx(record.metrics["covered_share_before"])
    content = json.loads(re.search(r'id="content"[^>]*>(.*?)</script>', page.read_text())[1])
    sensors = content["sensors"]
    kinds = [sensors["kinds"][kind] for kind in sensors["kind"]]
    assert [kind.split()[0] for kind in kinds] == ["new"] * len(record.placement) + [
        "installed"
    ] * 4
    assert len(content["views"]["outlines"]) == len(kinds)

    # The answer can be read back as installed sensors.
    alone = depot("problem.budget=3000", "problem.existing=null")
    write_outputs(out, None, *alone)
    again = depot("problem.budget=0", f"problem.existing={out}")[1]
    assert again.objective == alone[1].objective


@pytest.mark.parametrize(
    "keys",
    [
        {"n_obstacles": 4, "types": [{"name": "$x^$", "cost": 2, "range": 0.3}]},
        {"scene": "hall", "side": 2},
        {"scene": "icu", "n_sites": 6, "types": [{"cost": 1, "range": 3}]},
        {"tables": {"distances": "site,target,distance | a,t,1"}},
        {
            "tables": dict.fromkeys(
                ("sites", "targets", "existing"), "lat,lon | 1,179.99 | 1,-179.99"
            )
        },
    ],
    ids=["buildings", "hall", "mesh", "roads", "globe"],
)
def test_every_kind_of_instance_is_drawn(files, solve, keys):
    if "tables" in keys:
        keys = files(**keys["tables"]) | {"types": [{"cost": 1, "range": 50}]}
    keys = keys | {"objective": "most", "budget": 2}
    record, figure = solve(keys, "greedy"), Figure()
    plot(make_instance("deployment", keys), record.placement, figure)
    figure.draw_without_rendering()
    assert f"{record.metrics['covered_share']:.1%}" in figure.axes[0].get_title()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert ("installed (2)" in labels) == ("existing" in keys)


def test_a_sensor_that_is_read_back_keeps_the_range_of_its_site(files, solve, tmp_path):
    keys = files(sites="x,y,range | 0,0,50", targets="x,y | 40,0")
    keys |= {"types": [{"cost": 1, "range": 20}]}
    write_outputs(tmp_path / "out.csv", None, None, solve(keys))
    assert solve(keys | {"existing": str(tmp_path / "out.csv")}).objective == 0
