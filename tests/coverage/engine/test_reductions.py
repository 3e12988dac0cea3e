"""The general reductions, and the thinning of a large plain cover."""

import numpy as np
import pytest

from coverlab.core.context import Context
from coverlab.coverage.engine import reductions
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.engine.reductions import reduce_for_max_cover, reduce_for_set_cover
from tests.coverage.engine.cases import random_discs


def test_reductions_drop_what_is_equal_dominated_or_implied():
    table = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0]])
    reduced = reduce_for_max_cover(Cover.of(Matrix.of(table)), Context())
    assert (reduced.labels.tolist(), reduced.weights.tolist(), reduced.lost) == (
        [0, 2],
        [2, 1, 1],
        1,
    )
    cheap = reduce_for_set_cover(Cover.of(Matrix.of(table[:4]), costs=[2, 1, 2, 2]), Context())
    assert (cheap.labels.tolist(), cheap.matrix.n_rows) == ([1, 2], 2)


def test_reductions_stop_at_the_time_limit():
    cover = Cover.of(Matrix.of(np.ones((3, 5))))
    assert len(reduce_for_set_cover(cover, Context()).labels) == 1
    assert len(reduce_for_set_cover(cover, Context(time_limit=0)).labels) == 5


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_exactly_the_largest_columns(seed, monkeypatch):
    monkeypatch.setattr(reductions, "_WORK_PER_CLOCK_CHECK", 1)
    table = random_discs(seed, 200, 150, 0.4)
    table = np.hstack([table, table[:, ::-2]])
    kept = reductions._maximal_columns(Matrix.of(table), Context())
    within = ~(table.T @ ~table)
    assert within[:, kept].any(axis=1).all()
    assert within[kept][:, kept].sum() == kept.sum()


@pytest.mark.parametrize("seed", range(5))
def test_thinning_drops_only_rows_that_a_kept_one_implies(seed):
    table = random_discs(seed, 300, 25, 0.9)
    kept = reductions._unimplied_in_blocks(Matrix.of(table))
    implies = ~(table @ ~table.T)
    assert implies[kept].any(axis=0).all()
    blocks = np.arange(len(table)) // 64
    assert (implies & (blocks[:, None] == blocks))[kept][:, kept].sum() == kept.sum()
