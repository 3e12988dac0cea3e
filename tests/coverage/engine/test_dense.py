"""The tree for dense matrices by itself."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.coverage.engine import dense
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.tree import Tree
from coverlab.coverage.engine.matrix import Matrix
from tests.coverage.engine.cases import discs, incumbent_for, random_case, seeds


def test_the_dense_tree_is_not_given_columns_that_share_their_positions():
    points, table = discs(40, 0.4)
    for positions, suited in ((points, True), (points[np.arange(40) // 4], False)):
        cover = Cover.of(Matrix.of(table), positions=positions)
        assert dense.suits(cover, 3, incumbent_for(cover.weights)[0]) == suited


@given(seeds, st.integers(1, 4), st.booleans())
def test_the_tree_alone_finds_the_optimum(seed, budget, stacked):
    case = random_case(seed, plain=True)
    cover, total = case.cover, case.cover.weights.sum()
    assume(cover.weights.all())
    optimum = total - case.missed[case.costs <= budget].min()
    tree = Tree(Bits.of(cover, 1), cover.positions * (not stacked), budget, fixing=True)
    while tree.bound >= tree.goal:
        assert tree.bound >= optimum
        if (chosen := tree.step(Context())) is not None:
            assert len(chosen) <= budget
            tree.goal = max(tree.goal, int(total - cover.missed(chosen)) + 1)
    assert tree.goal - 1 == optimum
