"""Instances whose weights, costs or demands span 12 orders of magnitude, with exact optima.

Each function writes its tables into a folder, and returns the problem's keys and the optimum.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

from coverlab.numerics.units import widest
from coverlab.testing import make_instance
from tests.coverage.families.grid import fields
from tests.coverage.families.heterogeneous import oracle
from tests.coverage.families.line import oracles


def table(path, **columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return fields.write_field(path, ",".join(columns), rows)


def amounts(random, count, *, whole):
    """Must-cover marks, tiers, an even spread of magnitudes, or giants that nearly tie."""
    small, top = random.integers(1, 4, count), 10.0 ** random.integers(4, 13)
    values = [
        np.where(random.random(count) < random.choice([0.1, 0.5, 0.9]), top, small),
        small * 1000.0 ** random.integers(0, 5, count),
        np.floor(10 ** random.uniform(0, 12, count)),
        top + small,
        np.where(random.random(count) < 0.5, top * random.integers(1, 3, count), 0) + small,
    ][random.integers(5)]
    return values if whole else values * random.choice([1e-12, 1 / 3, 0.1])


def angular(folder, seed, *, whole=True, sure=True, n_sites=14, n_targets=45):
    random = np.random.default_rng(seed)
    sites, targets = random.integers(0, 60, (n_sites, 2)), random.integers(0, 60, (n_targets, 2))
    weights = amounts(random, n_targets, whole=whole)
    budget, reach = int(random.integers(2, 6)), int(random.choice([12, 18, 25]))
    params = {
        "sites": table(folder / "sites.csv", x=sites[:, 0], y=sites[:, 1]),
        "targets": table(folder / "targets.csv", x=targets[:, 0], y=targets[:, 1], weight=weights),
        "sectors": 1,
        "budget": budget,
        "max_range": reach,
        "sure_range": reach if sure else reach * float(random.choice([0, 0.5, 0.8])),
        "decay": float(random.choice([1e-4, 0.05, 1])),
    }
    distance = np.sqrt(((sites[:, None] - targets) ** 2).sum(axis=2))
    miss = -np.expm1(-params["decay"] * np.maximum(distance - params["sure_range"], 0))
    miss[distance > reach] = 1
    choices = np.array(list(itertools.combinations(range(n_sites), budget)))
    return params, float((miss[choices].prod(axis=1) @ weights.astype(np.longdouble)).min())


def grid(folder, seed, *, whole=True):
    """Dear types that some cells cannot do without, and demands that are next to nothing."""
    random = np.random.default_rng(seed)
    field = fields.random_field(seed, int(random.integers(2, 4)))
    costs = np.sort(amounts(random, len(field.costs), whole=whole))
    costs = costs / 4 if costs.max() > 1e12 else costs
    faint = random.random(len(field.demand)) < random.choice([0, 0.3, 0.8])
    demand = field.demand * np.where(faint, 10.0 ** -random.integers(0, 13, len(faint)), 1)
    x, y = field.cells.coordinates.T
    params = {
        "field": table(folder / "field.csv", x=x, y=y, demand=demand, allowed=1 * field.allowed),
        "types": [
            {"cost": float(min(np.ceil(cost) if whole else cost, 1e12)), "range": float(reach)}
            for cost, reach in zip(costs, field.ranges, strict=True)
        ],
    }
    instance = make_instance("grid", params)
    counts = fields.feasible_points(instance).reshape(-1, instance.allowed.sum(), len(costs))
    prices = [Fraction(cost) for cost in instance.costs.tolist()]
    totals = np.unique(counts.sum(axis=1), axis=0).astype(int).tolist()
    return params, float(min(sum(map(math.prod, zip(n, prices, strict=True))) for n in totals))


def heterogeneous(folder, seed):
    """A requirement of 1,000 weighs up to 10⁹, beside a camera's penalty of 10⁻⁴ or less."""
    random = np.random.default_rng(seed)
    sites, targets = random.integers(0, 6, (5, 2)), random.integers(0, 6, (9, 2))
    need = random.choice([1, 1, 2, 3, 30, 999, 1000], len(targets))
    params = {
        "sites": table(folder / "sites.csv", x=sites[:, 0], y=sites[:, 1]),
        "targets": table(folder / "needs.csv", x=targets[:, 0], y=targets[:, 1], requirement=need),
        "objective": str(random.choice(oracle.OBJECTIVES)),
        "sectors": int(random.integers(1, 5)),
        "max_range": float(random.choice([1.5, 2.5, 4])),
        "penalty": float(random.choice([1e-4, 1e-4, 0.1, 1e-9])),
    }
    return params, oracle.optimum(make_instance("heterogeneous", params))


def line(folder, seed):
    random = np.random.default_rng(seed)
    count, unit = int(random.integers(3, 9)), float(random.choice([1, 1, 1e-12, 1e15]))
    fixed, quadratic = (unit * amounts(random, count, whole=True) for _ in range(2))
    limit = np.where(random.random(count) < 0.6, random.uniform(0.35, 0.6, count), 1)
    path = folder / "sensors.csv"
    params = {"sites": table(path, fixed_cost=fixed, quadratic_cost=quadratic, max_diameter=limit)}
    return params, oracles.enumerated_optimum(make_instance("line", params))


def surface(folder, seed):
    """Lamps from a hair's breadth to a mile from their targets, by dose or by distance."""
    random = np.random.default_rng(seed)
    sites = random.normal(size=(9, 3)) * 10.0 ** random.integers(-3, 4, (9, 1))
    apart = random.normal(size=(30, 3)) * 10.0 ** random.integers(-3, 4, (30, 1))
    targets = sites[random.integers(9, size=30)] + apart
    params = {
        name: table(folder / f"{name}.csv", **dict(zip("xyz", points.T, strict=True)))
        for name, points in (("sites", sites), ("targets", targets))
    } | {"crs": "planar"}
    distance = np.linalg.norm(sites[:, None] - targets, axis=2)
    distance = distance[np.array(list(itertools.combinations(range(9), 3)))]
    if seed % 2:
        params |= {"objective": "quality", "budget": 3, "coverage_share": 0.5}
        return params, np.sort(distance.min(axis=1), axis=1)[:, 14].min()
    threshold = float(10.0 ** random.integers(-6, 5))
    params |= {"objective": "cumulative", "budget": 3, "threshold": threshold}
    return params, ((distance**-2).sum(axis=1) >= threshold).sum(axis=1).max()


def deployment(folder, seed, *, whole=True):
    """Costs and weights that both lie far apart, with any of the three goals."""
    random = np.random.default_rng(seed)
    sites, targets = random.integers(0, 60, (9, 2)), random.integers(0, 60, (25, 2))
    costs, weights = (amounts(random, count, whole=whole) for count in (9, 25))
    if seed // 3 % 2:  # so that SCIP takes the objective, and meets the others in a row
        costs, weights = (
            (costs, random.integers(1, 9, 25))
            if seed % 3 == 0
            else (random.integers(1, 9, 9), weights)
        )
    needs, reach = random.choice([1, 1, 1, 2], 25), int(random.choice([18, 25, 35]))
    params = {
        "sites": table(folder / "sites.csv", x=sites[:, 0], y=sites[:, 1], cost=costs),
        "targets": table(
            folder / "targets.csv",
            x=targets[:, 0],
            y=targets[:, 1],
            weight=weights,
            requirement=needs,
        ),
        "types": [{"cost": 0, "range": reach}],
    }
    choices = (np.arange(2**9)[:, None] >> np.arange(9)) & 1
    covered = choices @ (((sites[:, None] - targets) ** 2).sum(axis=2) <= reach**2) >= needs
    paid, got = choices @ costs.astype(np.longdouble), covered @ weights.astype(np.longdouble)
    if seed % 3 == 0:
        budget = float(random.choice(paid))
        return params | {"objective": "most", "budget": budget}, float(
            got[paid <= widest(budget)].max()
        )
    share = 1 if seed % 3 == 1 else random.uniform(0.3, 0.99)
    enough = (covered == covered[-1]).all(axis=1) if share == 1 else got >= share * got[-1]
    return params | {"coverage_share": share, "share_of": "reachable"}, float(paid[enough].min())
