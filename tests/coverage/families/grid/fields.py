"""Small random fields, and their optima by enumeration straight from the definition."""

import itertools

import numpy as np
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.coverage.families.grid.coverage import find_coverage
from coverlab.coverage.families.grid.instance import Instance
from coverlab.inputs.maps.points import Points
from coverlab.testing import make_instance

seeds = st.integers(0, 2**32 - 1)


def coverage_of(**params):
    return find_coverage(make_instance("grid", params), Context())


def random_field(seed, n_types=None):
    """A feasible field. Half are whole rectangles with one demand, and so symmetric."""
    random = np.random.default_rng(seed)
    n_types = n_types or int(random.integers(1, 4))
    shapes = {1: [(4, 4), (3, 5), (7, 2), (1, 9)], 2: [(3, 3), (5, 2)], 3: [(2, 4), (3, 2)]}
    xy = np.indices(random.choice(shapes[n_types])).reshape(2, -1).T.astype(float)
    ranges = np.sort(random.choice([1.3, 1.5, 2, 2.5, 3, 4], n_types, replace=False))
    costs = random.choice(
        [random.integers(1, 6, 3), random.integers(1, 30, 3) / 10, random.random(3) + 0.1]
    )
    costs = np.sort(costs[:n_types]) if random.random() < 0.8 else costs[:n_types]
    regular = random.random() < 0.5
    if not regular:
        xy = random.permutation(xy)[: len(xy) - random.integers(3)]
    allowed = regular | (random.random(len(xy)) < 0.85)
    allowed[0] = True
    instance = Instance(Points(xy), np.zeros(len(xy)), allowed, costs, ranges)
    most = ratios_of(instance)[-1] @ allowed
    demand = most.min() * np.full(len(xy), random.uniform(0.1, 0.9))
    if not regular:
        demand = most * random.uniform(0.1, 0.8, len(xy)) * (random.random(len(xy)) < 0.9)
        demand[0] = most[0] / 2
    return Instance(Points(xy), demand, allowed, costs, ranges)


def ratios_of(instance):
    """By type, cell and site."""
    xy = instance.cells.coordinates
    distance = np.linalg.norm(xy[:, None] - xy, axis=2)
    return np.array([np.maximum(0, (reach - distance) / reach) for reach in instance.ranges])


def feasible_points(instance):
    """Every feasible placement, as 0 or 1 for each allowed site and type in turn."""
    n_types, sites = len(instance.costs), int(instance.allowed.sum())
    choices = np.indices((n_types + 1,) * sites, np.int8).reshape(sites, -1).T
    points = (choices[:, :, None] == np.arange(n_types)).reshape(len(choices), -1)
    gives = ratios_of(instance)[:, :, instance.allowed].transpose(2, 0, 1)
    met = points @ gives.reshape(points.shape[1], -1) >= instance.demand * (1 - 1e-9)
    return points[met.all(axis=1)].astype(float)


def optimum(instance):
    return (feasible_points(instance) @ np.tile(instance.costs, instance.allowed.sum())).min()


def write_field(path, header, rows):
    lines = itertools.chain([header], (",".join(map(str, row)) for row in rows))
    path.write_text("\n".join(lines))
    return str(path)
