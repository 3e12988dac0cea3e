"""A weighting local search, which keeps the cost within a budget and hunts for feasibility.

Each step picks a cell that falls short, adds the option near it that meets the most weighted
demand for its cost, and removes the sensors missed least until the cost fits again. Cells that
stay short grow heavier, which drives the search out of local optima.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, types, uint32
from numpy.typing import NDArray

from coverlab.context import Context
from coverlab.numerics.jit import compiled
from coverlab.problems.grid.coverage import Floats, Indices
from coverlab.problems.grid.tuned.kernels import F1, I1, SHORT_I1, part

_FIRST_WEIGHT = 10.0
_TABU_STEPS = 3
_EFFORT_PER_CLOCK_CHECK = 10_000_000


class _Matrix(NamedTuple):
    starts: NDArray[np.int32]
    indices: NDArray[np.int32]
    ratios: Floats


class _State(NamedTuple):
    cost: Floats
    site: Indices
    weight: Floats
    option_at: Indices  # by site, or -1
    moved: Indices  # the step at which each option last came or went


class LocalSearch:
    """Searches for options with ratios · x ≥ need. Each call goes on from where the last ended."""

    def __init__(self, ratios: Any, need: Floats, cost: Floats, site: Indices, start: Indices):
        self._ratios, self._need, self._step = ratios, need, 0
        self._forms = [
            _Matrix(form.indptr.astype(np.int32), form.indices.astype(np.int32), form.data)
            for form in (ratios.tocsc(), ratios.tocsr())
        ]
        sites, site = np.unique(site, return_inverse=True)
        weight, moved = np.full(len(need), _FIRST_WEIGHT), np.full(len(cost), -_TABU_STEPS)
        self._state = _State(cost, site, weight, np.full(len(sites), -1), moved)
        self._state.option_at[site[start]] = start

    def find(self, budget: float, effort: float, context: Context) -> Indices | None:
        """A feasible choice within the budget, if one turns up in about `effort` matrix entries."""
        while effort > 0:
            context.check_time()
            placed = np.bincount(self._chosen(), minlength=len(self._state.cost))
            lacks = self._need - self._ratios @ placed  # anew, so that errors do not build up
            seed = (context.seed * 1_000_003 + self._step) % 2**31
            portion = math.ceil(min(effort, _EFFORT_PER_CLOCK_CHECK))
            self._step = _walk(*self._forms, self._state, lacks, budget, self._step, portion, seed)
            if (lacks <= 0).all():
                chosen = self._chosen()
                return chosen if self._state.cost[chosen].sum() <= budget else None
            effort -= portion
        return None

    def _chosen(self) -> Indices:
        return self._state.option_at[self._state.option_at >= 0]


@part
def _flip(columns: _Matrix, state: _State, lacks: Floats, option: int, step: int) -> float:
    """Adds or removes an option, and returns the change in cost."""
    starts, cells, ratios = columns
    sign = -1.0 if state.option_at[state.site[option]] == option else 1.0
    state.option_at[state.site[option]] = option if sign > 0 else -1
    state.moved[option] = step
    for entry in range(starts[option], starts[option + 1]):
        lacks[cells[entry]] -= sign * ratios[entry]
    return sign * state.cost[option]


@part
def _least_missed(columns: _Matrix, state: _State, lacks: Floats, step: int) -> tuple[int, int]:
    """The sensor to remove, which is this step's new one only as a last resort; and the effort."""
    starts, cells, ratios = columns
    cost, _, weight, option_at, moved = state
    best, least, effort = -1, 1e300, len(option_at)
    for option in option_at:
        if option < 0:
            continue
        loss = 0.0
        # Unsigned, because Numba would otherwise test each index for counting from the end.
        for entry in range(uint32(starts[option]), uint32(starts[option + 1])):
            cell = uint32(cells[entry])
            loss += weight[cell] * min(max(lacks[cell] + ratios[entry], 0.0), ratios[entry])
        effort += starts[option + 1] - starts[option]
        loss = 1e299 if moved[option] == step else loss / cost[option]
        if loss < least or (loss == least and moved[option] < moved[best]):
            best, least = option, loss
    return best, effort


@part
def _most_useful(rows: _Matrix, state: _State, gain: Floats, cell: int, tabu_since: int) -> int:
    """The option to add for a cell, or -1. On a taken site it must be dearer, and counts half."""
    cost, site, _, option_at, moved = state
    best, most = -1, -1.0
    for entry in range(rows.starts[cell], rows.starts[cell + 1]):
        option = int64(rows.indices[entry])
        old = option_at[site[option]]
        if old == option or moved[option] >= tabu_since:
            continue
        merit = gain[option] / cost[option]
        if old >= 0:
            merit = merit / 2 if cost[option] > cost[old] else 0.0
        if merit > most or (merit == most and moved[option] < moved[best]):
            best, most = option, merit
    return best


_MATRIX = types.NamedTuple((SHORT_I1, SHORT_I1, F1), _Matrix)
_STATE = types.NamedTuple((F1, I1, F1, I1, I1), _State)


@compiled((_MATRIX, _MATRIX, _STATE, F1, float64, int64, int64, int64))
def _walk(
    columns: _Matrix,
    rows: _Matrix,
    state: _State,
    lacks: Floats,
    budget: float,
    step: int,
    effort: int,
    seed: int,
) -> int:
    """Steps until no cell lacks anything or the effort is spent. Returns the step reached."""
    starts, options, ratios = rows
    cost, site, weight, option_at, _ = state
    gain, short = np.empty(len(cost)), np.empty(len(lacks))
    spent = 0.0
    for option in option_at:
        spent += cost[option] if option >= 0 else 0.0
    while True:
        while spent > budget:
            option, work = _least_missed(columns, state, lacks, step)
            if option < 0:
                break
            spent += _flip(columns, state, lacks, option, step)
            effort -= work
        step += 1
        gain[:] = 0.0
        count = 0
        for cell in range(len(lacks)):
            if lacks[cell] > 0:
                short[count], count = cell, count + 1
                weight[cell] += 1
                heavy, lack = weight[cell], lacks[cell]
                for entry in range(uint32(starts[cell]), uint32(starts[cell + 1])):
                    gain[uint32(options[entry])] += heavy * min(ratios[entry], lack)
                effort -= starts[cell + 1] - starts[cell]
        effort -= len(lacks)
        if not count or effort <= 0:
            return step
        seed = seed * 48271 % 2147483647 + 1  # Lehmer's generator: Numba's own is slow to compile
        cell = int(short[(seed >> 8) % count])
        option = _most_useful(rows, state, gain, cell, step - 1 - seed % _TABU_STEPS)
        if option >= 0:
            if option_at[site[option]] >= 0:
                spent += _flip(columns, state, lacks, option_at[site[option]], step)
            spent += _flip(columns, state, lacks, option, step)
