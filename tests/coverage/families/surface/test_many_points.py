"""The p-centre problem on public points, and on more pairs than a table could hold."""

import csv

import numpy as np
import pytest

from coverlab import InputError
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.testing import run_method


def centres(file, budget, **keys):
    params = {"sites": file, "targets": file, "objective": "quality", "budget": budget}
    return run_method("surface", "tuned", params, **keys)


@pytest.mark.parametrize(
    ("name", "budget", "radius"),
    [("u1060", 100, 570.01), ("rl1323", 20, 2016.40), ("usa13509", 10, 67075.14)],
)
def test_tuned_proves_published_radii(data, name, budget, radius):
    record = centres(data / "tsplib" / f"{name}.csv", budget)
    assert (record.status, round(record.objective, 2)) == ("optimal", radius)


@pytest.mark.slow
def test_tuned_reaches_the_best_known_radius_with_many_sensors(data):
    with (data / "tsplib" / "best_known.csv").open() as file:
        known = {(row["points"], row["budget"]): row["radius"] for row in csv.DictReader(file)}
    # The search needs about a second, and the rest of the limit is for a busy machine.
    record = centres(data / "tsplib" / "pcb3038.csv", 500, time_limit=20)
    table = np.genfromtxt(data / "tsplib" / "pcb3038.csv", delimiter=",", names=True)
    points, sites = table["x"] + 1j * table["y"], [sensor.site for sensor in record.placement]
    radius = np.abs(points[:, None] - points[sites]).min(axis=1).max()
    assert len(sites) <= 500
    assert radius == pytest.approx(record.objective)
    assert radius == pytest.approx(float(known["pcb3038", "500"]), abs=0.005)


@pytest.mark.parametrize("share", [0.9, 1])
def test_a_gap_on_the_globe_is_one_of_arcs(tmp_path, share):
    points = np.random.default_rng(0).uniform((-60, -170), (60, 170), (60, 2))
    np.savetxt(file := tmp_path / "a.csv", points, delimiter=",", header="lat,lon", comments="")
    params = {"sites": file, "targets": file, "objective": "quality", "coverage_share": share}
    record = run_method("surface", "tuned", params, gap=0.01, method_params={"search_effort": 0})
    assert record.status == "optimal"


def test_only_tuned_takes_more_pairs_than_a_table_holds(tmp_path):
    file = tmp_path / "line.csv"
    file.write_text("x,y\n" + "".join(f"{x},0\n" for x in range(15_003)))
    record = centres(file, 3)
    assert (record.status, record.objective) == ("optimal", 2500)

    def plan(*keys):
        request = read_request(
            ["problem=surface", f"problem.sites={file}", f"problem.targets={file}", *keys]
        )
        return make_plan(request.experiment, request.overrides)

    planned = plan("problem.objective=quality", "method=tuned,compact,greedy,farthest_point")
    assert [spec.method for spec in planned.specs] == ["tuned"]
    assert "225,090,009" in planned.notices[0]
    with pytest.raises(InputError, match="too many pairs"):
        plan("problem.objective=cumulative")
