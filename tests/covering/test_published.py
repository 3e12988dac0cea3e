"""Weighted set covering on instances of Beasley's OR-Library."""

from itertools import islice

import numpy as np
import pytest

from coverlab.context import Context
from coverlab.covering.cheapest import cover_cheapest
from coverlab.covering.cover import Cover
from coverlab.covering.matrix import Matrix
from coverlab.covering.standing import Standing
from coverlab.covering.tuning import Tuning


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("scp41", 429), ("scpa1", 253), ("scpb1", 69), ("scpc1", 227), ("scpd1", 60)],
)
def test_the_cheapest_cover_has_the_published_cost(data, name, optimum):
    numbers = map(int, (data / "scp" / f"{name}.txt").read_text().split())
    covers = np.zeros((next(numbers), next(numbers)), dtype=bool)
    costs = np.fromiter(islice(numbers, covers.shape[1]), float)
    for row in covers:
        row[[column - 1 for column in islice(numbers, next(numbers))]] = True

    standing = Standing(Context())
    cover_cheapest(Cover.of(Matrix.of(covers), costs=costs), standing, Tuning())
    assert covers[:, standing.labels].any(axis=1).all()
    assert costs[standing.labels].sum() == standing.bound == optimum
