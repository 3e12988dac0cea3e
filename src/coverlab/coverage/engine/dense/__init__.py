"""Maximal covering where a few columns each meet much of the weight, as in a room.

Linear programs over such rows are slow, so the matrix is kept in bits and has a tree of its own.
With a large budget, branch and Benders cut in SCIP takes over from the tree.
"""

import numpy as np
from scipy import sparse

from coverlab.coverage.engine.branch_and_bound import require_end, stop_if_closed, switch_off_extras
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.dense.bits import Bits
from coverlab.coverage.engine.dense.tree import Tree
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns
from coverlab.coverage.engine.search import Search
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.program import Values

# The tree's subgradient steps lose to SCIP's exact LP when the columns are many and the tree grows.
_TREE_BUDGET, _TREE_NODES = 12, 1000
_DENSE_FOR_FEW, _DENSE_FOR_MANY = 0.02, 0.1
_MOST_STEPS_OF_WEIGHT = 2**24
_MOST_BITS = 2e8
_MOST_ROW_GROUPS = 200
_SCIP_ROUNDING = 0.05


def suits(cover: Cover, budget: float, incumbent: Incumbent) -> bool:
    pairs = cover.matrix.n_rows * cover.matrix.n_columns
    density = _DENSE_FOR_FEW if budget <= _TREE_BUDGET else _DENSE_FOR_MANY
    return (
        cover.plain
        and cover.positions is not None
        and cover.weights.sum() < _MOST_STEPS_OF_WEIGHT * incumbent.step
        and 0 < pairs <= min(_MOST_BITS, cover.matrix.entries / density)
        # The tree parts columns by position, so it cannot tell the directions of one site apart.
        and len(np.unique(cover.positions, axis=0)) > 0.6 * len(cover.positions)
    )


def solve(search: Search, money: float) -> None:
    """Closes the incumbent, unless a limit ends the method."""
    cover, incumbent = search.cover, search.incumbent
    context, tuning = search.context, search.tuning
    assert cover.positions is not None
    bits, budget = Bits.of(cover, incumbent.step), int(min(money, len(cover.labels)))
    most_missed = cover.lost + float(cover.weights.sum())
    tree = Tree(bits, cover.positions[cover.labels], budget, tuning.fixing)
    while budget <= _TREE_BUDGET or tree.nodes < _TREE_NODES:
        tree.goal = round((most_missed - incumbent.to_beat) / incumbent.step) + 1
        incumbent.prove(most_missed - tree.bound * incumbent.step)
        if incumbent.closed:
            return
        if (chosen := tree.step(context)) is not None:
            search.offer(bits.swapped(chosen, context) if tuning.search_effort else chosen)
    _branch_and_cut(search, bits, budget)


def _branch_and_cut(search: Search, bits: Bits, budget: int) -> None:
    cover, incumbent = search.cover, search.incumbent
    master, most_missed = _Master(cover, bits, budget), cover.lost + float(cover.weights.sum())
    limit = (most_missed - incumbent.to_beat) / incumbent.step + 0.5
    with Mip(search.context, master.program()) as mip:

        def take(values: Values) -> None:
            search.offer(np.flatnonzero(values[: master.width] > 0.5))
            stop_if_closed(mip, incumbent)

        def prove(bound: float) -> None:
            incumbent.prove(most_missed - np.floor(bound + _SCIP_ROUNDING) * incumbent.step)
            stop_if_closed(mip, incumbent)

        def propose(values: Values) -> Values | None:
            before = incumbent.value
            search.complete(np.argsort(-values[: master.width], kind="stable")[:budget])
            stop_if_closed(mip, incumbent)
            return master.point(search.best) if incumbent.value < before else None

        switch_off_extras(mip, search.tuning)
        mip.scip.setParam("branching/pscost/priority", 100_000)  # strong branching is too dear
        mip.add_lazy_rows(master.cuts, frequency=-1 if search.tuning.cuts is False else 1)
        mip.add_heuristic(propose)
        mip.scip.setObjIntegral()
        mip.scip.setObjlimit(limit)
        require_end(mip, mip.solve(take, prove, gap=0.0), incumbent)


class _Master:
    """The rows form groups, and θᵍ is the weight covered in group g. The variables are x and θ.

    At any point x̄, with U the rows of the group that x̄ covers less than once,

        θᵍ ≤ (the weight outside U) + Σⱼ (the weight of U in column j) · xⱼ

    is valid and tight (Cordeau, Furini and Ljubić, 2019). The cuts are added as they are broken.
    """

    def __init__(self, cover: Cover, bits: Bits, budget: int) -> None:
        self.budget, self.width = budget, len(cover.labels)
        self.matrix = cover.matrix.to_scipy()
        # Rows with the same first and last column lie close together, and their cuts stay sparse.
        starts, columns = self.matrix.indptr, np.append(self.matrix.indices, 0)
        order = np.lexsort((-columns[starts[1:] - 1], columns[starts[:-1]]))
        groups = np.arange(len(order)) * min(_MOST_ROW_GROUPS, len(order)) // len(order)
        self.members = sparse.csr_array((bits.weights[order].astype(float), (groups, order)))
        self.totals = self.members.sum(axis=1)

    def program(self) -> Program:
        is_column = np.arange(self.width + len(self.totals)) < self.width
        rows = [Rows(is_column[None], upper=self.budget), self.cuts(np.zeros(self.width))]
        upper = np.concatenate([np.ones(self.width), self.totals])
        return Program("max", ~is_column, rows, upper=upper, integer=is_column)

    def cuts(self, values: Values, integral: bool = False) -> Rows:
        short = self.matrix @ values[: self.width] < (0.5 if integral else 1 - 1e-6)
        slopes = self.members.multiply(short) @ self.matrix
        matrix = sparse.hstack([-slopes, sparse.eye_array(len(self.totals))])
        return Rows(matrix, upper=self.members @ ~short)

    def point(self, chosen: Columns) -> Values:
        taken = np.isin(np.arange(self.width), chosen)
        return np.concatenate([taken, self.members @ (self.matrix @ taken > 0)])
