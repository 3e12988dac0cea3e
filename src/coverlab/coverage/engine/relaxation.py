"""Lagrangian bounds, and the columns that they rule out, without solving a linear program.

With prices λ ≥ 0 on the rows, ν ≥ 0 on the groups and μ ≥ 0 on the budget B, let column j have the
reduced cost dⱼ = μcⱼ + ν(its group) − Σᵢ λᵢaᵢⱼ. Then

    Σᵢ λᵢ·needᵢ − room·Σν + Σⱼ min(0, dⱼ)

bounds the cost of meeting every row if μ = 1. Less μB, it bounds the weight missed within the
budget if λᵢ ≤ weightᵢ / needᵢ. A kind with a limit has a price too, just as a group has.

The best prices give the bound of the linear relaxation. They are approached by primal-dual hybrid
gradient steps with restarted Halpern averaging, which need only products with the matrix.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import (
    Columns,
    Floats,
    Index,
    Lists,
    Mask,
    Runs,
    sum_columns,
    sum_rows,
)
from coverlab.numerics.jit import compiled, inlined, part_with, strict_part

_STEPS_PER_ROUND = 50
# How much longer the steps on usage are than those on prices; and the share of the budget's and the
# groups' prices in the latter.
_BALANCE, _SIDE_SHARE = 3.0, 0.3
_WORK_PER_CLOCK_CHECK = 1e8
_FAIR_SHARE, _MOST_ROUNDS = 0.02, 40
_FEW = 1000
_FAST_MATH = {"reassoc", "contract", "nsz"}
_EPSILON = float(np.finfo(np.float64).eps)
_PROBES_PER_CLOCK_CHECK = 64
_MOST_ENTRIES_TO_PROBE = 2e7
# In columns. Probing seldom closes a wider gap.
_WIDEST_GAP_TO_PROBE = 0.45


@dataclass(frozen=True)
class Prices:
    """`floors[j]` bounds every choice that has column j. `level` is μ.

    `usage` nears the solution of the linear program. `groups[j]` and `kinds[j]` are the prices of
    column j's group and kind.
    """

    bound: float
    floors: Floats
    rows: Floats
    level: float
    usage: Floats
    groups: Floats
    kinds: Floats

    def of_columns(self, columns: Columns) -> "Prices":
        names = ("floors", "usage", "groups", "kinds")
        return replace(self, **{name: getattr(self, name)[columns] for name in names})


class Relaxation:
    """An ascent that can be continued. Without a budget it bounds the cost of meeting every row.

    `best` has the highest bound so far.
    """

    def __init__(
        self, cover: Cover, budget: float | None = None, start: "Relaxation | None" = None
    ) -> None:
        """`start` is the relaxation of a similar matrix with the same rows and columns."""
        matrix, self._cover = cover.matrix, cover
        self._budget = None if budget is None else min(budget, float(cover.costs.sum()))
        self._costs = np.maximum(cover.costs, 1e-100)
        self._caps = cover.weights / cover.needs if budget is not None else cover.needs * np.inf
        # All groups with room to spare count as one, which keeps the price 0.
        names = (cover.groups + 1) * cover.crowded
        used = np.bincount(np.append(names, 0)) > 0
        self._names, self._groups = np.flatnonzero(used), (np.cumsum(used) - 1)[names]
        size = len(matrix.runs) if matrix.binary else matrix.entries
        self.work_per_round = _STEPS_PER_ROUND * (3 * size + 4 * (matrix.n_rows + matrix.n_columns))
        self._usual_usage, self._usual_prices = self._usual_point()
        self._usage: Floats = np.minimum(self._usual_usage, 1)
        self._rows: Floats = np.minimum(self._usual_prices, self._caps)
        if start is not None:
            self._usage, self._rows = start._usage.copy(), start._rows.copy()
        self._group_prices = np.zeros(self._groups.max() + 1)
        self._kind_prices = np.zeros(len(cover.limits))
        self.best = self._evaluate()
        self._level = np.array([self.best.level])

    def adopt(self, other: "Relaxation") -> Prices:
        """Moves to where the relaxation of other columns for the same rows is, and values that."""
        self._usage = _by_name(self._cover.labels, other._cover.labels, other._usage)
        self._group_prices = _by_name(self._names, other._names, other._group_prices)
        self._rows, self._kind_prices = other._rows.copy(), other._kind_prices.copy()
        return self._note()

    def run(self, rounds: int, cutoff: float, context: Context) -> Prices:
        """Ends early once the bound reaches the cut-off."""
        for _ in range(rounds):
            if self.best.bound >= cutoff or not context.time_left():
                break
            self._round(context)
            self._note()
        return self.best

    def climb(self, incumbent: Incumbent, work: float) -> Prices:
        """Proves bounds for so much work, and on while the rounds close a fair share of the gap."""
        slow = 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            before = self.best.bound
            bound = self.run(1, incumbent.cutoff, incumbent.context).bound
            incumbent.prove(bound)
            gap = min(incumbent.cutoff - bound, abs(bound))
            slow = slow + 1 if bound - before < _FAIR_SHARE * gap else 0
            done = slow >= 2 and rounds * self.work_per_round >= work
            if done or incumbent.closed or not incumbent.context.time_left():
                break
        return self.best

    def _usual_point(self) -> tuple[Floats, Floats]:
        """Guesses at the usage and the row prices."""
        matrix, needs, costs = self._cover.matrix, self._cover.needs, self._costs
        if self._budget is not None:
            usage = np.full(matrix.n_columns, (self._budget or 1) / costs.sum())
            return usage, np.maximum(self._caps / 2, 1e-100 * self._caps.max())
        supply = np.maximum(matrix.row_sums(np.ones(matrix.n_columns)), needs)
        worth = matrix.column_sums(np.ones(matrix.n_rows))
        sizes = np.maximum(worth, 1e-100)
        # One price for all rows, at which no column pays, is nearly right far from a border.
        price = np.quantile((costs / sizes)[worth >= min(worth.max(), 1e-100)], 0.1)
        prices = np.full(matrix.n_rows, price if price > 1e-100 else costs.max())
        return matrix.column_sums(needs / supply) / sizes, prices

    def _note(self) -> Prices:
        new, old = self._evaluate(), self.best
        better = new if new.bound > old.bound else old
        floors = np.maximum(new.floors, old.floors)
        self.best = replace(better, floors=floors, usage=new.usage)
        return new

    def _round(self, context: Context) -> None:
        cover, matrix = self._cover, self._cover.matrix
        by_column, by_row, by_group, by_kind, by_budget = self._step_sizes()
        usage = _Usage(self._usage, self._usage.copy(), by_column, np.empty(matrix.n_columns))
        duals = (
            _Duals(
                self._rows,
                self._rows.copy(),
                by_row,
                self._caps,
                cover.needs,
                np.empty(matrix.n_rows),
            ),
            _Duals.of_limits(self._group_prices, by_group, cover.room),
            _Duals.of_limits(self._kind_prices, by_kind, cover.limits),
            _Duals.of_limits(self._level, np.array([by_budget]), self._budget or 0.0),
        )
        columns = _Columns(
            matrix.starts, matrix.runs, matrix.values, cover.costs, self._groups, cover.kinds
        )
        portion = max(1, int(_STEPS_PER_ROUND * _WORK_PER_CLOCK_CHECK / self.work_per_round))
        for first in range(0, _STEPS_PER_ROUND, portion):
            _take_steps(columns, usage, duals, first, min(first + portion, _STEPS_PER_ROUND))
            if not context.time_left():
                break

    def _step_sizes(self) -> tuple[Floats, Floats, Floats, Floats, float]:
        """Any positive scales give steps that converge. The values so far make good scales."""
        matrix, groups, costs = self._cover.matrix, self._groups, self._cover.costs
        usage = _BALANCE * (np.maximum(self._usage, 0) + self._usual_usage) + 1e-100
        rows = np.maximum(self._rows, 0) + self._usual_prices
        worth = np.maximum(matrix.column_sums(rows), 1e-14 * rows.sum())
        kinds, level = self._cover.kinds, 0.0
        if self._budget is not None:
            level = _SIDE_SHARE * float(worth @ usage / (self._costs @ usage))
        by_group, group_steps = _side_scales(groups, len(self._group_prices), worth, usage)
        by_kind, kind_steps = _side_scales(kinds, len(self._kind_prices), worth, usage)
        return (
            usage / (worth + level * costs + by_group[groups] + by_kind[kinds]),
            rows / np.maximum(matrix.row_sums(usage), 1e-9 * usage.mean()),
            group_steps,
            kind_steps,
            level / float(self._costs @ usage),
        )

    def _evaluate(self) -> Prices:
        """The bound of the row prices, with the best μ or the best scale, less all rounding."""
        cover, rows = self._cover, np.clip(self._rows, 0, self._caps)
        worth = cover.matrix.careful_column_sums(rows)
        worth *= 1 + (cover.matrix.column_sizes + 8) * _EPSILON
        paid, group_prices = float((rows * cover.needs).sum()), np.maximum(self._group_prices, 0)
        by_kind = np.maximum(self._kind_prices, 0)
        net = worth - group_prices[self._groups] - by_kind[cover.kinds]
        if self._budget is None:
            left = paid - cover.room * group_prices.sum() - by_kind @ cover.limits
            ratio = _critical(net / self._costs, net, left) or 1
            by_kind /= ratio
            rows, worth, paid, level, due = rows / ratio, worth / ratio, paid / ratio, 1.0, 0.0
        else:
            level = _critical(net / self._costs, cover.costs, self._budget)
            due = level * self._budget
        of_kind = by_kind[cover.kinds]
        reduced = level * cover.costs + of_kind - worth
        group_prices = self._last_in_room(-reduced)
        of_group = group_prices[self._groups]
        reduced += of_group
        due += cover.room * float(group_prices.sum()) + float(by_kind @ cover.limits)
        rounding = 1e-14 * (paid + due + worth[reduced < 1e-14 * worth].sum())
        lost = 0.0 if self._budget is None else cover.lost * (1 - 1e-15)
        bound = lost + (paid - due + float(np.minimum(reduced, 0).sum()) - rounding)
        floors = bound + np.maximum(reduced, 0) * (1 - 1e-14)
        return Prices(bound, floors, rows, level, self._usage.copy(), of_group, of_kind)

    def _last_in_room(self, profits: Floats) -> Floats:
        """For each crowded group, the profit of the last column that it has room for."""
        prices = np.zeros(len(self._group_prices))
        members = np.flatnonzero((profits > 0) & (self._groups > 0))
        members = members[np.lexsort((-profits[members], self._groups[members]))]
        groups = self._groups[members]
        last = np.arange(len(groups)) - np.searchsorted(groups, groups) == self._cover.room - 1
        prices[groups[last]] = profits[members[last]]
        return prices


def _by_name(names: Columns, known: Columns, values: Floats) -> Floats:
    """The values of the `known` names, and 0 for the others. Both lists rise."""
    table = np.zeros(max(names[-1], known[-1]) + 1)
    table[known] = values
    return table[names]


def _side_scales(sides: Columns, count: int, worth: Floats, usage: Floats) -> tuple[Floats, Floats]:
    """A usual price and a step for each group or kind. The first has neither."""
    load = np.bincount(sides, usage, count) + 1e-100
    usual = _SIDE_SHARE * np.bincount(sides, worth * usage, count).astype(np.float64)
    usual *= (np.arange(count) > 0) / load
    return usual, usual / load


def _critical(ratios: Floats, sizes: Floats, capacity: float) -> float:
    """The ratio at which columns, taken from the highest ratio down, fill the capacity."""
    order = np.flatnonzero(ratios > 0)
    if len(order) > 4 * _FEW:  # mostly the highest few fill it, which saves sorting the rest
        highest = order[ratios[order] >= np.partition(ratios[order], -_FEW)[-_FEW]]
        order = highest if sizes[highest].sum() > 1.01 * capacity else order
    order = order[np.argsort(-ratios[order], kind="stable")]
    filled = np.searchsorted(np.cumsum(sizes[order]), capacity)
    return float(ratios[order[filled]]) if filled < len(order) else 0.0


class _Columns(NamedTuple):
    starts: Index
    runs: Runs
    values: Floats
    costs: Floats
    groups: Columns
    kinds: Columns


class _Usage(NamedTuple):
    """The primal variables in a round: where they began, their step sizes, and their reflection."""

    values: Floats
    anchor: Floats
    sizes: Floats
    ahead: Floats


class _Duals(NamedTuple):
    """The prices, between 0 and `caps`, of the constraints demand ≤ supply."""

    prices: Floats
    anchor: Floats
    sizes: Floats
    caps: Floats
    demand: Floats
    supply: Floats

    @classmethod
    def of_limits(cls, prices: Floats, sizes: Floats, limits: Columns | float) -> "_Duals":
        zeros = np.zeros(len(prices))
        return cls(prices, prices.copy(), sizes, zeros + np.inf, zeros, zeros + limits)


@compiled(allocates=False, fastmath=_FAST_MATH)
def _take_steps(
    columns: _Columns,
    usage: _Usage,
    duals: tuple[_Duals, _Duals, _Duals, _Duals],
    first: int,
    end: int,
) -> None:
    """Each step reflects the point in its gradient step, and pulls it a little to the anchor."""
    starts, runs, values, costs, group_of, kind_of = columns
    (rows, groups, kinds, budget), ahead = duals, usage.ahead
    for step in range(first, end):
        # The round ends on a plain step, which lies within the limits.
        reach, pull = (1.0, 0.0) if step == _STEPS_PER_ROUND - 1 else (2.0, 1 / (step + 2))
        sum_columns(starts, runs, values, rows.prices, ahead)
        for load in (groups.demand, kinds.demand):
            for index in range(len(load)):
                load[index] = 0.0
        spent = 0.0
        for column in range(len(ahead)):
            group, kind = np.uint32(group_of[column]), np.uint32(kind_of[column])
            old = usage.values[column]
            due = budget.prices[0] * costs[column] + groups.prices[group] + kinds.prices[kind]
            new = min(max(old - usage.sizes[column] * (due - ahead[column]), 0.0), 1.0)
            ahead[column] = 2 * new - old
            spent += costs[column] * ahead[column]
            if group:
                groups.demand[group] += ahead[column]
            if kind:
                kinds.demand[kind] += ahead[column]
            usage.values[column] = _averaged(old, new, usage.anchor[column], reach, pull)
        budget.demand[0] = spent
        sum_rows(starts, runs, values, ahead, rows.supply)
        for each in duals:
            _step_prices(each, reach, pull)


@part_with(fastmath=_FAST_MATH, forceinline=True)
def _step_prices(duals: _Duals, reach: float, pull: float) -> None:
    prices, anchor, sizes, caps, demand, supply = duals
    for index in range(len(prices)):
        old = prices[index]
        new = min(max(old + sizes[index] * (demand[index] - supply[index]), 0.0), caps[index])
        prices[index] = _averaged(old, new, anchor[index], reach, pull)


@inlined
def _averaged(old: float, new: float, anchor: float, reach: float, pull: float) -> float:
    return (1 - pull) * (old + reach * (new - old)) + pull * anchor


def probe(cover: Cover, budget: float, prices: Prices, incumbent: Incumbent) -> Mask:
    """Marks the columns that a choice below the cut-off may still have, by placing each in turn.

    With equal costs and needs of 1, any 0 ≤ λ ≤ w bounds the choices that contain column j by

        Σᵢ λᵢ(1 − aᵢⱼ) − (B − 1)μ − Σ_{k≠j} max(0, Σᵢ λᵢaᵢₖ − μ).

    Placing j frees the prices of its rows. That leaves room under μ in the columns around it, which
    their other rows can then take up.
    """
    matrix, cutoff = cover.matrix, incumbent.cutoff
    kept = prices.floors < cutoff
    simple = (cover.costs == 1).all() and (cover.needs == 1).all()
    wide = cutoff - prices.bound > _WIDEST_GAP_TO_PROBE * prices.level
    if wide or not simple or matrix.entries >= _MOST_ENTRIES_TO_PROBE:
        return kept
    worth, spent = matrix.careful_column_sums(prices.rows), (budget - 1) * prices.level
    rounding = 1e-13 * (float(cover.weights.sum() + worth[worth > prices.level].sum()) + spent)
    fixed = cover.lost * (1 - 1e-15) + prices.rows.sum() - spent - cutoff - rounding
    state = _Probe(
        headroom=cover.weights - prices.rows,
        prices=prices.rows,
        level=float(prices.level),
        kept=kept,
        worth=np.empty_like(worth),
        freed=np.empty_like(kept),
        settled=np.empty(matrix.n_rows, dtype=bool),
    )
    lists = matrix.by_column, matrix.by_row.filled()
    # The least promising first: each column that goes leaves more room for the next probe.
    order = np.argsort(worth, kind="stable")
    for first in range(0, len(order), _PROBES_PER_CLOCK_CHECK):
        if not incumbent.context.time_left():
            break
        _probe_columns(*lists, state, worth, fixed, order[first : first + _PROBES_PER_CLOCK_CHECK])
    return kept


class _Probe(NamedTuple):
    headroom: Floats  # by how much each row's price may rise
    prices: Floats
    level: float
    kept: Mask
    worth: Floats  # of each column, at the probe's prices
    freed: Mask  # the columns that share a row with the placed one
    settled: Mask  # the rows whose price in the probe is known


@compiled(allocates=False)
def _probe_columns(
    columns: Lists, rows: Lists, state: _Probe, worth: Floats, fixed: float, order: Columns
) -> None:
    """Keeps a column if its bound has a negative `excess` over the cut-off."""
    kept = state.kept
    for placed in order:
        if not kept[placed]:
            continue
        kept[placed] = False
        for column in range(len(kept)):
            state.worth[column], state.freed[column] = worth[column], False
        excess = _free_rows(columns, rows, state, placed, fixed)
        excess = _raise_rows(columns, rows, state, excess)
        for column in range(len(kept)):
            if kept[column] and state.worth[column] > state.level:
                excess -= state.worth[column] - state.level
        kept[placed] = excess < 0


@strict_part
def _free_rows(columns: Lists, rows: Lists, state: _Probe, placed: int, excess: float) -> float:
    """Sets the prices of the placed column's rows to 0, and returns the new excess."""
    for row in range(len(state.settled)):
        state.settled[row] = False
    for at in range(columns.starts[placed], columns.starts[placed + 1]):
        row = columns.items[at]
        state.settled[row] = True
        excess -= state.prices[row]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            state.worth[rows.items[entry]] -= state.prices[row] * rows.values[entry]
            state.freed[rows.items[entry]] = True
    return excess


@strict_part
def _raise_rows(columns: Lists, rows: Lists, state: _Probe, excess: float) -> float:
    """Raises the freed columns' other rows while no column passes μ. Returns the new excess."""
    kept, worth = state.kept, state.worth
    for column in range(len(kept)):
        if not (kept[column] and state.freed[column]):
            continue
        for at in range(columns.starts[column], columns.starts[column + 1]):
            row = columns.items[at]
            rise = 0.0 if state.settled[row] else state.headroom[row]
            state.settled[row] = True
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                if rise <= 0:
                    break
                if kept[rows.items[entry]]:
                    rise = min(rise, (state.level - worth[rows.items[entry]]) / rows.values[entry])
            if rise > 0:
                excess += rise
                for entry in range(rows.starts[row], rows.starts[row + 1]):
                    worth[rows.items[entry]] += rise * rows.values[entry]
    return excess
