"""The most weight met where a few columns each meet much of it, as in a room.

Linear programs over such rows are slow, so the matrix is kept in bits and has a tree of its own.
"""

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense.benders import benders
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.tree import Tree
from coverlab.coverage.engine.question import Question
from coverlab.coverage.engine.standing import Standing

# The tree's subgradient steps lose to SCIP's exact LP when the columns are many and the tree grows.
_TREE_BUDGET, _TREE_NODES = 12, 1000
_DENSE_FOR_FEW, _DENSE_FOR_MANY = 0.02, 0.1
_MOST_STEPS_OF_WEIGHT = 2**24
_MOST_BITS = 2e8


def suits(cover: Cover, budget: float, standing: Standing) -> bool:
    pairs = cover.matrix.n_rows * cover.matrix.n_columns
    density = _DENSE_FOR_FEW if budget <= _TREE_BUDGET else _DENSE_FOR_MANY
    return (
        cover.plain
        and cover.positions is not None
        and cover.weights.sum() < _MOST_STEPS_OF_WEIGHT * standing.step
        and 0 < pairs <= min(_MOST_BITS, cover.matrix.entries / density)
        # The tree parts columns by position, so it cannot tell the directions of one site apart.
        and len(np.unique(cover.positions, axis=0)) > 0.6 * len(cover.positions)
    )


def search(question: Question, money: float) -> None:
    cover, standing = question.cover, question.standing
    context, tuning = question.context, question.tuning
    assert cover.positions is not None
    bits, budget = Bits.of(cover, standing.step), int(min(money, len(cover.labels)))
    most_missed = cover.lost + float(cover.weights.sum())
    tree = Tree(bits, cover.positions[cover.labels], budget, tuning.fixing)
    while budget <= _TREE_BUDGET or tree.nodes < _TREE_NODES:
        tree.goal = round((most_missed - standing.to_beat) / standing.step) + 1
        standing.prove(most_missed - tree.bound * standing.step)
        if standing.closed:
            return
        if (chosen := tree.step(context)) is not None:
            question.offer(bits.swapped(chosen, context) if tuning.search_effort else chosen)
    benders(question, bits, budget)
