"""Lagrangian bounds, and the columns that they rule out, without solving a linear program.

With prices λ ≥ 0 on the rows, ν ≥ 0 on the groups and μ ≥ 0 on the budget B, let column j have the
reduced cost dⱼ = μcⱼ + ν(its group) − Σᵢ λᵢaᵢⱼ. Then

    Σᵢ λᵢ·needᵢ − room·Σν + Σⱼ min(0, dⱼ)

bounds the cost of meeting every row if μ = 1. Less μB, it bounds the weight missed within the
budget if λᵢ ≤ weightᵢ / needᵢ. A kind with a limit has a price too, just as a group has.
The best prices give the bound of the linear relaxation. They are
approached by primal-dual hybrid gradient steps with restarted Halpern averaging, which need only
products with the matrix.
"""

from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index, sum_columns, sum_rows
from coverlab.coverage.engine.standing import Standing
from coverlab.numerics.jit import compiled

_STEPS_PER_ROUND = 50
# How much longer the steps on usage are than those on prices; and the share of the budget's and the
# groups' prices in the latter.
_BALANCE, _SIDE_SHARE = 3.0, 0.3
_WORK_PER_CLOCK_CHECK = 1e8
_FAIR_SHARE, _MOST_ROUNDS = 0.02, 40
_FEW = 1000
_EPSILON = float(np.finfo(np.float64).eps)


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
        if budget is None:
            supply = np.maximum(matrix.row_sums(np.ones(matrix.n_columns)), cover.needs)
            shares = matrix.column_sums(cover.needs / supply)
            self._usual_usage = shares / np.maximum(
                matrix.column_sums(np.ones(len(supply))), 1e-100
            )
            # One price for all rows, at which no column pays, is nearly right far from a border.
            worth = matrix.column_sums(np.ones(len(supply)))
            price = np.quantile(
                (self._costs / np.maximum(worth, 1e-100))[worth >= min(worth.max(), 1e-100)], 0.1
            )
            self._usual_prices = np.full(
                matrix.n_rows, price if price > 1e-100 else self._costs.max()
            )
        else:
            self._usual_usage = np.full(matrix.n_columns, (self._budget or 1) / self._costs.sum())
            self._usual_prices = np.maximum(self._caps / 2, 1e-100 * self._caps.max())
        self._usage: Floats = (
            np.minimum(self._usual_usage, 1) if start is None else start._usage.copy()
        )
        self._rows: Floats = (
            np.minimum(self._usual_prices, self._caps) if start is None else start._rows.copy()
        )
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

    def climb(self, standing: Standing, work: float) -> Prices:
        """Proves bounds for so much work, and on while the rounds close a fair share of the gap."""
        slow = 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            before = self.best.bound
            bound = self.run(1, standing.cutoff, standing.context).bound
            standing.prove(bound)
            gap = min(standing.cutoff - bound, abs(bound))
            slow = slow + 1 if bound - before < _FAIR_SHARE * gap else 0
            done = slow >= 2 and rounds * self.work_per_round >= work
            if done or standing.closed or not standing.context.time_left():
                break
        return self.best

    def _note(self) -> Prices:
        new, old = self._evaluate(), self.best
        better = new if new.bound > old.bound else old
        floors = np.maximum(new.floors, old.floors)
        self.best = replace(better, floors=floors, usage=new.usage)
        return new

    def _round(self, context: Context) -> None:
        cover, matrix = self._cover, self._cover.matrix
        point = self._usage, self._rows, self._group_prices, self._kind_prices, self._level
        anchor, sizes = [part.copy() for part in point], self._step_sizes()
        portion = max(1, int(_STEPS_PER_ROUND * _WORK_PER_CLOCK_CHECK / self.work_per_round))
        for first in range(0, _STEPS_PER_ROUND, portion):
            _steps(
                *(matrix.starts, matrix.runs, matrix.values, cover.needs, self._caps, cover.costs),
                *(self._groups, cover.kinds, cover.limits, cover.room, self._budget or 0.0),
                *(*point, *anchor, *sizes),
                *(first, min(first + portion, _STEPS_PER_ROUND), _STEPS_PER_ROUND),
            )
            if not context.time_left():
                break

    def _step_sizes(self) -> tuple[Floats, Floats, Floats, Floats, float]:
        """Any positive scales give steps that converge. The values so far make good scales."""
        matrix, groups, costs = self._cover.matrix, self._groups, self._cover.costs
        usage = _BALANCE * (np.maximum(self._usage, 0) + self._usual_usage) + 1e-100
        rows = np.maximum(self._rows, 0) + self._usual_prices
        worth = np.maximum(matrix.column_sums(rows), 1e-14 * rows.sum())
        level = (
            0.0
            if self._budget is None
            else _SIDE_SHARE * float(worth @ usage / (self._costs @ usage))
        )
        kinds = self._cover.kinds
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


@compiled(
    "void(u4[::1], u4[:, ::1]"
    + 4 * ", f8[::1]"
    + ", i8[::1], i8[::1], i8[::1], f8, f8"
    + 14 * ", f8[::1]"
    + ", f8, i8, i8, i8)",
    fastmath={"reassoc", "contract", "nsz"},
)
def _steps(
    starts: Index,
    runs: Index,
    values: Floats,
    needs: Floats,
    caps: Floats,
    costs: Floats,
    groups: Columns,
    kinds: Columns,
    limits: Columns,
    room: float,
    budget: float,
    usage: Floats,
    rows: Floats,
    by_group: Floats,
    by_kind: Floats,
    level: Floats,
    usage_anchor: Floats,
    row_anchor: Floats,
    group_anchor: Floats,
    kind_anchor: Floats,
    level_anchor: Floats,
    usage_steps: Floats,
    row_steps: Floats,
    group_steps: Floats,
    kind_steps: Floats,
    level_step: float,
    first: int,
    last: int,
    count: int,
) -> None:
    """Each step reflects the point in its gradient step, and pulls it a little to the anchor."""
    ahead, levels = np.empty(len(usage)), np.empty(len(rows))
    for step in range(first, last):
        # The round ends on a plain step, which lies within the limits.
        reach, pull = (1.0, 0.0) if step == count - 1 else (2.0, 1 / (step + 2))
        sum_columns(starts, runs, values, rows, ahead)
        load, count_of, spent = np.zeros(len(by_group)), np.zeros(len(by_kind)), 0.0
        for column in range(len(usage)):
            group, kind, old = np.uint32(groups[column]), np.uint32(kinds[column]), usage[column]
            reduced = level[0] * costs[column] + by_group[group] + by_kind[kind] - ahead[column]
            new = min(max(old - usage_steps[column] * reduced, 0.0), 1.0)
            ahead[column] = 2 * new - old
            spent += costs[column] * ahead[column]
            if group:
                load[group] += ahead[column]
            if kind:
                count_of[kind] += ahead[column]
            usage[column] = (1 - pull) * (old + reach * (new - old)) + pull * usage_anchor[column]
        sum_rows(starts, runs, values, ahead, levels)
        for row in range(len(rows)):
            old = rows[row]
            new = min(max(old + row_steps[row] * (needs[row] - levels[row]), 0.0), caps[row])
            rows[row] = (1 - pull) * (old + reach * (new - old)) + pull * row_anchor[row]
        for each in range(len(by_group)):
            old = by_group[each]
            new = max(old + group_steps[each] * (load[each] - room), 0.0)
            by_group[each] = (1 - pull) * (old + reach * (new - old)) + pull * group_anchor[each]
        for each in range(1, len(by_kind)):
            old = by_kind[each]
            new = max(old + kind_steps[each] * (count_of[each] - limits[each]), 0.0)
            by_kind[each] = (1 - pull) * (old + reach * (new - old)) + pull * kind_anchor[each]
        old = level[0]
        new = max(old + level_step * (spent - budget), 0.0)
        level[0] = (1 - pull) * (old + reach * (new - old)) + pull * level_anchor[0]
