"""The covering engine: as it is for sure sensors, and with its own search and cuts otherwise.

For sensors that may miss, the matrix's entries p are chances of detection, and the engine's model

    minimise Σ wᵢθᵢ  with  θᵢ ≥ 1 − Σ pᵢⱼxⱼ,  the budget and site limits

is only a relaxation, though a close one when p is near 1. The cuts of `Separator`, added on demand,
make θᵢ the true chance of a miss. `_SwapSearch` finds the placements.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Lists, Mask, Matrix
from coverlab.coverage.engine.max_cover import MaxCoverSearch
from coverlab.coverage.engine.params import tuning_of
from coverlab.coverage.engine.relaxation import Prices
from coverlab.coverage.families.angular.coverage import find_coverage, placement_of, tolerance
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order
from coverlab.coverage.geometry.range_search import straight_ranges
from coverlab.mip import Rows
from coverlab.mip.lazy import Separate
from coverlab.numerics.jit import compiled, strict_part

_EMPTY = -1  # a slot without a sensor
_WORK_PER_CLOCK_CHECK = 5e7
_HOTTEST, _COLDEST = 0.06, 0.002  # as shares of what an average sensor gains

# Cuts are divided by a, down to this, so that the solver's tolerance is relative to their size.
_SMALLEST_DIVISOR = 1e-3
_SMALLEST_COEFFICIENT = 1e-8
# How many values of k and of r the secant cuts are tried with.
_MOST_SENSORS, _MOST_RATES = 6, 12


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    cover = _cover(instance)
    incumbent = Incumbent(
        context,
        lambda options, missed: context.found(missed, placement_of(instance, options)),
        context.proved,
        instance.resolution.step if cover.matrix.binary else 0.0,
        lambda missed: tolerance(instance, missed),
    )
    search = MaxCoverSearch if cover.matrix.binary else _ExpectedMiss
    search(cover, instance.budget, incumbent, tuning_of(params)).solve()
    return context.outcome()


def _cover(instance: Instance) -> Cover:
    """Options are columns, and targets are rows in an order that keeps neighbours together."""
    sites, targets = instance.sites.in_space(), instance.targets.in_space()
    order = spatial_order(targets) if targets.shape[1] else np.arange(len(targets))
    if instance.sure_discs:
        radii = straight_ranges(instance.sites, instance.max_range)
        neighbours = Neighbours(targets[order], instance.sites.globe)
        matrix = Matrix(len(order), *neighbours.within(sites, radii))
    else:
        matrix = Matrix.of(find_coverage(instance).detect[order])
    site = np.arange(matrix.n_columns) // instance.sectors
    return Cover.of(
        matrix,
        weights=instance.weights[order],
        groups=site,
        room=instance.per_site,
        positions=sites[site] if sites.shape[1] else None,
    )


class _ExpectedMiss(MaxCoverSearch):
    """The engine's search, for entries that are chances of detection."""

    linear = False
    _swaps: "_SwapSearch | None" = None

    def missed(self, chosen: Columns) -> float:
        return self.cover.lost + float(self.cover.weights @ _miss_chances(self.cover, chosen))

    def complete(self, start: Columns) -> None:
        chosen = Greedy(self.cover, self.budget).take(start).chosen
        if self.budget and self.cover.matrix.entries:
            chosen = self._search().descend(chosen, 20 if self.tuning.search_effort else 1)
        self.offer(chosen)

    def improve(self, work: float, prices: Prices) -> None:
        search = self._search()
        if steps := int(work / search.work_per_step):
            self.offer(search.anneal(self.best, steps))

    def lazy_rows(self) -> Separate:
        return Separator(self.cover.matrix.to_scipy())

    def _search(self) -> "_SwapSearch":
        if self._swaps is None or self._swaps.cover is not self.cover:
            self._swaps = _SwapSearch(self.cover, int(self.budget), self.context)
        return self._swaps


def _miss_chances(cover: Cover, chosen: Columns) -> Floats:
    _, targets, chances = cover.matrix.with_columns(chosen).by_column
    miss = np.ones(cover.matrix.n_rows)
    np.multiply.at(miss, targets, 1 - chances if len(chances) else 0)
    return miss


class _Model(NamedTuple):
    """The chances of detection both ways, the targets' weights and the columns' sites."""

    by_target: Lists
    by_column: Lists
    weights: Floats
    sites: Columns
    per_site: int


class _State(NamedTuple):
    """A placement, as the swap search keeps it."""

    risk: Floats  # each target's expected missed weight
    sure: Columns  # how many sensors are sure of it
    log_miss: Floats  # the logarithm of the chance that all the others miss it
    gain: Floats  # what each column would take off the risks
    taken: Mask
    load: Columns  # the sensors at each site


class _Best(NamedTuple):
    slots: Columns
    missed: Floats  # one number, which the kernel updates


class _SwapSearch:
    """Takes one sensor away, then puts one back where it gains much.

    At a temperature T the new place is drawn with odds exp(gain / T), which is a heat bath over
    placements. At T = 0 it is the best place, so the search ends where no swap helps.
    """

    def __init__(self, cover: Cover, budget: int, context: Context) -> None:
        self.cover, self._context, matrix = cover, context, cover.matrix
        self._random = np.random.default_rng(context.seed)
        self._size = min(budget, matrix.n_columns)
        both_ways = matrix.by_row.filled(), matrix.by_column.filled()
        self._model = _Model(*both_ways, cover.weights, cover.groups, cover.room)
        n = matrix.n_columns
        self.work_per_step = 2 * n + 2 * float((matrix.row_sizes**2.0).sum()) / n

    def descend(self, chosen: Columns, sweeps: int = 20) -> Columns:
        """Fills the budget greedily, and swaps while that helps."""
        return self._walk(chosen, np.zeros(sweeps * self._size))

    def anneal(self, chosen: Columns, steps: int) -> Columns:
        gained = self.cover.weights @ (1 - _miss_chances(self.cover, chosen)) / self._size
        return self.descend(self._walk(chosen, gained * np.geomspace(_HOTTEST, _COLDEST, steps)))

    def _walk(self, chosen: Columns, temperatures: Floats) -> Columns:
        slots = np.full(self._size, _EMPTY, dtype=np.int64)
        slots[: len(chosen)] = chosen
        best = _Best(slots.copy(), np.full(1, np.inf))
        chunk = max(2 * self._size, int(_WORK_PER_CLOCK_CHECK / self.work_per_step))
        for first in range(0, len(temperatures), chunk):
            part = temperatures[first : first + chunk]
            draws = self._random.random(len(part))
            settled = _swap(self._model, self._blank_state(), part, draws, slots, best)
            if settled or not self._context.time_left():
                break
        return best.slots[best.slots != _EMPTY]

    def _blank_state(self) -> _State:
        targets, sites = len(self._model.weights), self._model.sites
        return _State(
            risk=np.zeros(targets),
            sure=np.zeros(targets, np.int64),
            log_miss=np.zeros(targets),
            gain=np.zeros(len(sites)),
            taken=np.zeros(len(sites), bool),
            load=np.zeros(sites[-1] + 1, np.int64),
        )


@strict_part
def _set_risk(model: _Model, state: _State, target: int, risk: float) -> float:
    """Returns the change."""
    starts, columns, chance = model.by_target
    change = risk - state.risk[target]
    if change != 0:
        state.risk[target] = risk
        for entry in range(starts[target], starts[target + 1]):
            state.gain[columns[entry]] += change * chance[entry]
    return change


@strict_part
def _switch(model: _Model, state: _State, column: int, sign: int, missed: float) -> float:
    """Places a sensor (sign 1) or takes it away (−1), and returns the new total of the risks."""
    if column == _EMPTY:
        return missed
    starts, targets, chance = model.by_column
    state.taken[column] = sign > 0
    state.load[model.sites[column]] += sign
    for entry in range(starts[column], starts[column + 1]):
        target = targets[entry]
        if chance[entry] == 1:
            state.sure[target] += sign
        else:
            state.log_miss[target] += sign * np.log1p(-chance[entry])
        risk = 0.0 if state.sure[target] else model.weights[target] * np.exp(state.log_miss[target])
        missed += _set_risk(model, state, target, risk)
    return missed


@strict_part
def _draw(model: _Model, state: _State, temperature: float, draw: float) -> int:
    """A free column, if any. One pass: the reservoir's odds are kept relative to the best gain."""
    pick, top, odds = _EMPTY, -np.inf, 0.0
    for column in range(len(state.gain)):
        gain = state.gain[column]
        if gain <= top - 10 * temperature or state.taken[column]:
            continue
        if state.load[model.sites[column]] >= model.per_site:
            continue
        if temperature == 0:
            pick, top = column, gain
            continue
        if gain > top:
            odds *= np.exp((top - gain) / temperature)
            top = gain
        own = np.exp((gain - top) / temperature)
        odds += own
        share = own / odds
        # What is left of a uniform number after one decision is uniform again.
        if draw < share or share >= 1:
            pick, draw = column, draw / share
        else:
            draw = (draw - share) / (1 - share)
    return pick


@strict_part
def _keep_if_better(slots: Columns, missed: float, noise: float, best: _Best) -> bool:
    if missed >= best.missed[0] - noise:
        return False
    best.missed[0] = missed
    for slot in range(len(slots)):
        best.slots[slot] = slots[slot]
    return True


@compiled(allocates=False)
def _swap(
    model: _Model, state: _State, temperatures: Floats, draws: Floats, slots: Columns, best: _Best
) -> bool:
    """Places `slots` in a blank state, and swaps each in turn. True if no swap helps any more."""
    missed = 0.0
    for target in range(len(model.weights)):
        missed += _set_risk(model, state, target, model.weights[target])
    noise = 1e-13 * missed
    for slot in range(len(slots)):
        missed = _switch(model, state, slots[slot], 1, missed)
    _keep_if_better(slots, missed, noise, best)

    idle = 0
    for step in range(len(temperatures)):
        slot = step % len(slots)
        missed = _switch(model, state, slots[slot], -1, missed)
        slots[slot] = _draw(model, state, temperatures[step], draws[step])
        missed = _switch(model, state, slots[slot], 1, missed)
        idle = 0 if _keep_if_better(slots, missed, noise, best) else idle + 1
        if temperatures[step] == 0 and idle >= len(slots):
            return True
    return False


class Separator:
    """Finds each target's most violated cut θ + Σ cⱼxⱼ ≥ a. The variables are (x, θ).

    The cuts lie under the miss probability Π qⱼ^xⱼ, where q = 1 − p. A *secant cut* is exact for k
    and for k + 1 sensors that each miss with a chance r:

        s = rᵏ,  δ = s(1 − r),  a = s + kδ,  cⱼ = max over 0 ≤ n ≤ k of (a − qⱼrⁿ − nδ).

    As a function of −ln q, c is subadditive and at least a − q, which makes the cut valid. With
    k = 0 it is θ ≥ 1 − Σ pⱼxⱼ, and as k grows it tends to a lifted tangent of the exponential.

    A *submodular cut* θ ≥ f(S)(1 − Σ_{j∉S} pⱼxⱼ) is exact at the set S, so it rules out any integer
    point that the secant cuts let through.
    """

    def __init__(self, detect: sparse.csr_array) -> None:
        self._detect = detect
        self._lists = detect.indptr.astype(np.int64), detect.indices.astype(np.int64), detect.data
        self._scratch = np.empty(detect.shape[1]), np.empty(detect.shape[1])

    def __call__(self, values: Floats, integral: bool) -> Rows | None:
        detect, (m, n) = self._detect, self._detect.shape
        sides, coefficients = np.zeros(m), np.zeros(detect.nnz)
        x, theta = values[:n], values[n:]
        _separate(*self._lists, x, theta, integral, self._scratch, sides, coefficients)
        cut = np.flatnonzero(sides)
        if not len(cut):
            return None
        on_x = sparse.csr_array((coefficients, detect.indices, detect.indptr), shape=(m, n))[cut]
        on_theta = sparse.eye_array(m, format="csr")[cut]
        factor = 1 / np.maximum(sides[cut], _SMALLEST_DIVISOR)
        matrix = sparse.diags_array(factor) @ sparse.hstack([on_x, on_theta], format="csr")
        matrix.eliminate_zeros()
        # Raising a coefficient keeps a cut valid. The solver's rounding to zero would not.
        matrix.data = np.maximum(matrix.data, _SMALLEST_COEFFICIENT)
        return Rows(matrix, lower=sides[cut] * factor)


@compiled(allocates=False)
def secant_coefficient(miss: float, rate: float, k: int) -> float:
    """c for an option that misses with the chance `miss`. For a sure option it equals a."""
    level = rate**k
    step = level * (1 - rate)
    best = 0.0
    for n in range(k + 1):
        best = max(best, level + (k - n) * step - miss)
        miss *= rate
    return best


@strict_part
def _gather(
    columns: Columns, chance: Floats, x: Floats, miss: Floats, amount: Floats
) -> tuple[int, float]:
    """Lists q and x of a target's options in use. Returns how many, and Σ x of the sure ones."""
    used, sure = 0, 0.0
    for entry in range(len(columns)):
        value = x[columns[entry]]
        if value > 1e-9:
            miss[used], amount[used] = 1 - chance[entry], value
            sure += value if chance[entry] == 1 else 0.0
            used += 1
    return used, sure


@strict_part
def _highest_secant(miss: Floats, amount: Floats) -> tuple[float, float, int]:
    """The most that a secant cut asks of θ, with its r and k. The options' own q are tried as r."""
    total = 0.0
    for option in range(len(amount)):
        total += amount[option]
    best, best_rate, best_k = -1.0, 0.0, 0
    for pick in range(0, len(miss), 1 + len(miss) // _MOST_RATES):
        rate = miss[pick]
        for k in range(max(1, int(total) - 2), min(int(total + 1), _MOST_SENSORS) + 1):
            height = secant_coefficient(0.0, rate, k)
            for option in range(len(miss)):
                height -= amount[option] * secant_coefficient(miss[option], rate, k)
            if height > best:
                best, best_rate, best_k = height, rate, k
    return best, best_rate, best_k


@strict_part
def _true_miss(miss: Floats, amount: Floats) -> float:
    product = 1.0
    for option in range(len(miss)):
        if amount[option] > 0.5:
            product *= miss[option]
    return product


@compiled(allocates=False)
def _separate(
    starts: Columns,
    columns: Columns,
    chance: Floats,
    x: Floats,
    theta: Floats,
    integral: bool,
    scratch: tuple[Floats, Floats],
    sides: Floats,
    coefficients: Floats,
) -> None:
    """Fills in a and c for each target whose cut is violated by a large enough share of a."""
    share = 1e-7 if integral else 1e-3
    for target in range(len(theta)):
        first, end = starts[target], starts[target + 1]
        used, sure = _gather(columns[first:end], chance[first:end], x, *scratch)
        if sure >= 1 - 1e-9:
            continue
        miss, amount = scratch[0][:used], scratch[1][:used]
        height, rate, k = _highest_secant(miss, amount)
        side, true = secant_coefficient(0.0, rate, k), _true_miss(miss, amount)
        submodular = integral and height < true * (1 - 1e-9)
        if submodular:
            height = side = true
        if height - theta[target] <= share * max(side, _SMALLEST_DIVISOR):
            continue
        sides[target] = side
        for entry in range(first, end):
            if not submodular:
                coefficients[entry] = secant_coefficient(1 - chance[entry], rate, k)
            elif x[columns[entry]] <= 0.5:
                coefficients[entry] = true * chance[entry]
