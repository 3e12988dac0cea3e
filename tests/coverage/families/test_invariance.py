"""Moving the map, changing a unit or reordering rows leaves the optimum alone.

The points lie on a lattice, so that ties at the range, at sector borders and at demands abound.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method
from tests.coverage.families.spread import table


@dataclass(frozen=True)
class Frame:
    """How an instance is written down."""

    offset: tuple = (0, 0, 0)
    unit: float = 1.0
    worth: float = 1.0
    order: int = 0

    def place(self, points):
        return points * self.unit + np.array(self.offset[: points.shape[1]])

    def table(self, path, points=None, **columns):
        if points is not None:
            columns |= dict(zip("xyz", self.place(points).T, strict=False))
        rows = np.arange(len(next(iter(columns.values()))))
        rows = np.random.default_rng(self.order).permutation(rows) if self.order else rows
        return table(path, **{name: np.asarray(values)[rows] for name, values in columns.items()})


OFFSETS = [(431200.1, 5712900.1, 312.7), (-13627361.3, 4544761.7, 0), (0.7, -0.3, 0.1)]
WORTHS, ORDERS = st.sampled_from([1, 1e-9, 0.1, 1 / 3, 1e9]), st.integers(0, 9)
frames = st.builds(
    Frame, st.sampled_from(OFFSETS), st.sampled_from([0.1, 0.3048, 1 / 3, 7]), WORTHS, ORDERS
) | st.builds(Frame, unit=st.sampled_from([1e-7, 0.1, 1e5 / 3]), worth=WORTHS, order=ORDERS)


def angular(folder, random, frame):
    sites, targets = random.integers(0, 6, (7, 2)), random.integers(0, 6, (25, 2))
    weights, reach = random.integers(1, 6, 25) * frame.worth, random.choice([1, 2, 3, 5])
    return {
        "sites": frame.table(folder / "sites.csv", sites),
        "targets": frame.table(folder / "targets.csv", targets, weight=weights),
        "sectors": int(random.choice([1, 2, 4, 8, 360])),
        "budget": 3,
        "max_range": float(reach * frame.unit),
        "sure_range": float(random.choice([1, reach]) * frame.unit),
        "decay": 1e-3 / frame.unit,
        "crs": "planar",
    }, frame.worth


def deployment(folder, random, frame):
    sites, targets = random.integers(0, 6, (6, 2)), random.integers(0, 6, (20, 2))
    costs, reach = random.integers(0, 4, 6) * frame.worth, random.choice([1, 2, 3, 5]) * frame.unit
    lenses = [{"range": reach}, {"range": 5 * frame.unit, "field_of_view": 90}]
    params = {
        "sites": frame.table(folder / "sites.csv", sites, cost=costs),
        "targets": frame.table(folder / "targets.csv", targets, weight=random.integers(1, 6, 20)),
        "types": [{"cost": 2 * frame.worth} | lens for lens in lenses],
        "crs": "planar",
    }
    if random.integers(2):
        return params | {"objective": "most", "budget": 9 * frame.worth}, 1
    return params | {"coverage_share": 0.5, "share_of": "reachable"}, frame.worth


def heterogeneous(folder, random, frame):
    sites, targets = random.integers(0, 6, (7, 2)), random.integers(0, 6, (20, 2))
    needs = random.integers(1, 4, 20)
    return {
        "sites": frame.table(folder / "sites.csv", sites),
        "targets": frame.table(folder / "targets.csv", targets, requirement=needs),
        "objective": str(random.choice(["linear", "quadratic", "prioritized", "balanced"])),
        "sectors": int(random.choice([1, 2, 4, 8])),
        "max_range": float(random.choice([1, 2, 3, 5]) * frame.unit),
        "crs": "planar",
    }, 1


def grid(folder, random, frame):
    cells = np.indices((4, 3)).reshape(2, -1).T
    demand = np.full(12, random.choice([0.5, 1, 1.5]))
    demand[random.random(12) < random.choice([0, 0.9])] = 1e-12
    types = [(2, 2), (3, 4)][: random.integers(1, 3)]
    return {
        "field": frame.table(folder / "field.csv", cells, demand=demand),
        "types": [{"cost": c * frame.worth, "range": r * frame.unit} for c, r in types],
        "crs": "planar",
    }, frame.worth


def line(folder, random, frame):
    """A segment has no position, so there is nothing to move."""
    fixed, quadratic = random.integers(1, 9, 6), random.integers(10, 90, 6)
    sensors = frame.table(
        folder / "sensors.csv",
        fixed_cost=fixed * frame.worth,
        quadratic_cost=quadratic * frame.worth / frame.unit**2,
        max_diameter=random.choice([0.2, 0.3, 0.5], 6) * frame.unit,
    )
    return {"sites": sensors, "length": frame.unit}, frame.worth


def surface(folder, random, frame):
    """Lamps over a floor with a wall, whose edges many lines of sight graze."""
    sites = np.column_stack([random.integers(0, 5, (8, 2)), random.integers(1, 3, 8)])
    targets = np.column_stack([random.integers(0, 5, (25, 2)), np.zeros(25)])
    corners = [
        (0, 0, 0),
        (4, 0, 0),
        (4, 4, 0),
        (0, 4, 0),
        (2, 1, 0),
        (2, 3, 0),
        (2, 3, 1),
        (2, 1, 1),
    ]
    vertices = "".join(f"v {x} {y} {z}\n" for x, y, z in frame.place(np.array(corners)).tolist())
    (folder / "room.obj").write_text(f"{vertices}f 1 2 3 4\nf 5 6 7 8\n")
    normals = {"nx": np.zeros(25), "ny": np.zeros(25), "nz": np.ones(25)}
    normals = normals if random.integers(2) else {}
    params = {
        "mesh": str(folder / "room.obj"),
        "up": "z",
        "sites": frame.table(folder / "sites.csv", sites),
        "targets": frame.table(folder / "targets.csv", targets, **normals),
        "objective": str(random.choice(["visibility", "quality", "cumulative", "cumulative"])),
        "budget": int(random.integers(1, 3)),
    }
    if params["objective"] == "cumulative":
        params["threshold"] = float(random.choice([1, 0.5, 0.25, 0.2])) / frame.unit**2
    if params["objective"] == "quality":
        return params | {"coverage_share": 0.5}, frame.unit
    return params, 1


@pytest.mark.parametrize("write", [angular, deployment, heterogeneous, grid, line, surface])
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), frame=frames, pick=st.integers(0, 99))
def test_the_optimum_does_not_depend_on_how_the_instance_is_written(
    tmp_path_factory, write, seed, frame, pick
):
    family, optima = get_problem(write.__name__), []
    for written in (Frame(), frame):
        folder = tmp_path_factory.mktemp("frame")
        params, factor = write(folder, np.random.default_rng(seed), written)
        exact = [m for m in family.methods if m.exact and not m.unsuitable(family.params(**params))]
        others = [exact[pick % len(exact)].name] if written == frame else []
        for method in {"tuned", *others}:
            record = run_method(family.name, method, params)
            assert record.status == "optimal", (method, record.error)
            optima.append(
                pytest.approx(record.objective / factor, abs=record.tolerance / factor + 1e-7)
            )
    assert all(optima[0].expected == optimum for optimum in optima)


@pytest.mark.parametrize("lon", [0, 13.4, -122.41, 179.99])
def test_a_target_due_north_stays_in_its_sector_at_every_longitude(tmp_path, lon):
    lat = 52.5 + 2e-6 * np.arange(30)
    site = table(tmp_path / "site.csv", lat=lat[:1], lon=[lon])
    targets = table(tmp_path / "targets.csv", lat=lat, lon=np.full(30, lon))
    params = {"sites": site, "targets": targets, "sectors": 360, "budget": 1, "max_range": 10}
    record = run_method("angular", "tuned", params)
    assert (record.status, record.objective, record.placement[0].sector) == ("optimal", 0, 90)


def test_a_stray_site_far_away_blurs_no_other(tmp_path):
    sites = table(tmp_path / "sites.csv", x=[0, 1e100], y=[0, 0])
    targets = table(tmp_path / "targets.csv", x=[1, 1.000001], y=[0, 0])
    params = {
        "sites": sites,
        "targets": targets,
        "sectors": 1,
        "budget": 1,
        "crs": "planar",
        "max_range": 1,
    }
    assert len(make_instance("angular", params).sites) == 2
    assert run_method("angular", "tuned", params).objective == 1
