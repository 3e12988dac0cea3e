"""Small covering problems: random ones with their answers by enumeration, and planted ones."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Relaxation
from coverlab.numerics.units import Resolution

NOTHING = np.zeros(0, dtype=np.int64)

seeds = st.integers(0, 10**6)
tunings = st.builds(
    Tuning,
    reductions=st.booleans(),
    search_effort=st.sampled_from([0, 0, 1]),
    fixing=st.booleans(),
    cuts=st.sampled_from([None, True, False]),
)


@dataclass
class Case:
    """Row c of `choices` marks the columns of a choice that fits the groups."""

    cover: Cover
    table: np.ndarray
    choices: np.ndarray
    costs: np.ndarray
    missed: np.ndarray
    meets_all: np.ndarray

    def index(self, labels):
        taken = np.isin(np.arange(self.table.shape[1]), labels)
        assert taken.sum() == len(labels)
        (index,) = np.flatnonzero((self.choices == taken).all(axis=1))
        return index


def random_case(seed, *, plain=False):
    """Unless plain, it has each of costs, needs above 1, groups and limits about half the time."""
    random = np.random.default_rng(seed)
    n_rows, n_columns = random.integers(1, 45), random.integers(1, 14)
    table = random.random((n_rows, n_columns)) < random.uniform(0.15, 0.6)
    table = table[random.integers(n_rows, size=n_rows + 3)]
    kinds = [np.ones, lambda n: random.integers(0, 9, n), lambda n: random.random(n) * 7]
    weights = kinds[random.integers(2 if plain else 3)](len(table))
    keys = {}
    if not plain and random.random() < 0.5:
        keys["costs"] = kinds[random.integers(1, 3)](n_columns)
    if not plain and random.random() < 0.5:
        keys["needs"] = random.choice([1, 1, 1, 2, 2, 3], len(table))
    if not plain and random.random() < 0.5:
        keys |= {"groups": random.integers(0, 7, n_columns) * 3, "room": random.integers(1, 3)}
    kinds, limits = np.zeros(n_columns, dtype=int), [None]
    if not plain and random.random() < 0.4:
        kinds, limits = random.integers(3, size=n_columns), [random.integers(1, 4), None, 1]
        keys |= {"kinds": kinds, "limits": limits}
    if random.random() < 0.8:  # or hardly any case could meet every row
        reached = table.sum(axis=1) > keys.get("needs", 1)
        reached[0] = True
        table, weights = table[reached], weights[reached]
        keys |= {"needs": keys["needs"][reached]} if "needs" in keys else {}
    positions = random.random((n_columns, 2)) if plain or random.random() < 0.3 else None
    cover = Cover.of(Matrix.of(table), weights=weights, positions=positions, **keys)

    choices = (np.arange(2**n_columns)[:, None] >> np.arange(n_columns)) & 1
    members = cover.groups[:, None] == np.unique(cover.groups)
    choices = choices[(choices @ members <= cover.room).all(axis=1)]
    for kind, limit in enumerate(limits):
        choices = choices[choices @ (kinds == kind) <= (limit or n_columns)]
    unmet = choices @ table.T < cover.needs
    return Case(cover, table, choices, choices @ cover.costs, unmet @ cover.weights, ~unmet.any(1))


def incumbent_for(amounts, seed=0, **keys):
    """With the lists of all choices and bounds that it passes on."""
    step, choices, bounds = Resolution.of(amounts).step, [], []
    incumbent = Incumbent(
        Context(seed=seed),
        lambda *choice: choices.append(choice),
        bounds.append,
        step,
        lambda _: 0.0 if step else 1e-7,
        **keys,
    )
    return incumbent, choices, bounds


def first_prices(cover):
    return Relaxation(cover).best


def discs(count, radius, seed=0):
    points = np.random.default_rng(seed).random((count, 2))
    return points, np.linalg.norm(points[:, None] - points, axis=2) <= radius


def random_discs(seed, n_rows, n_columns, radius):
    """Random random_discs over points in a square, without the points that none reaches."""
    random = np.random.default_rng(seed)
    points, centres = random.random((n_rows, 2)), random.random((n_columns, 2))
    points = points[points[:, 0].argsort()]
    table = np.linalg.norm(points[:, None] - centres, axis=2) < radius * random.random(n_columns)
    return table[table.any(axis=1)]


def tiling(side=6):
    """Squares of 3 × 3 cells on a board that exactly side² of them tile, in a random order."""
    cells = np.random.default_rng(0).permutation(np.argwhere(np.ones((3 * side, 3 * side))))
    table = np.abs(cells[:, None] - cells).max(axis=2) <= 1
    return Cover.of(Matrix.of(table), positions=1.0 * cells), side**2


def planted_partition(seed, count, size):
    """Columns of one size, of which `count` partition the rows."""
    random = np.random.default_rng(seed)
    partition = np.arange(count * size)[:, None] // size == np.arange(count)
    decoys = random.permuted(np.tile(partition, 12), axis=0)
    return random.permutation(np.hstack([partition, decoys]), axis=1)
