"""The steps of row weighting on a ledger.

Each step picks a row that is not met, and makes the best swap that meets it under a short tabu. A
swap that gains nothing adds 1 to the weight of one unmet row. Between steps, random slots may
drift to columns that are as good, which loosens the parts of the choice far from any unmet row.
"""

import math

import numba
import numpy as np

from coverlab.coverage.engine.matrix import Columns, Index
from coverlab.coverage.engine.unicost.ledger import EMPTY, LEDGER, NOBODY, Ledger, credit, put
from coverlab.numerics.jit import I1, compiled, part

# A loss of so many times the warmth is not worth a draw.
_HOPELESS = 7
_BARRED = -(1 << 40)


@part
def _draw(state: np.ndarray, count: int) -> np.int64:
    """A random number below `count`."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64((state[0] >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@part
def _drift(ledger: Ledger, slot: int, warmth: float, state: np.ndarray) -> int:
    """Draws the slot's column anew from those of one of its rows, with odds exp(gain / warmth)."""
    old, shared, gains = ledger.slots[slot], ledger.shared[slot], ledger.shared[NOBODY]
    rows = ledger.rows[ledger.starts[old] : ledger.starts[old + 1]]
    if not len(rows):
        return 0
    for _ in range(8):
        row = rows[_draw(state, len(rows))]
        if ledger.holders[row] == slot:
            break
    options = ledger.columns[ledger.row_starts[row] : ledger.row_starts[row + 1]]
    new, best, least = old, -1e18, ledger.held[slot] - _HOPELESS * warmth
    for column in options:
        worth = gains[column] + shared[column]
        if worth >= least:
            noisy = worth - warmth * math.log(-math.log((_draw(state, 2**20) + 0.5) / 2**20))
            if noisy > best:
                new, best = column, noisy
    return len(options) + 100 + (put(ledger, slot, new) if new != old else 0)


@compiled(
    numba.types.UniTuple(numba.int64, 2)(
        LEDGER, *2 * [numba.uint32[::1]], I1, *4 * [numba.int64], numba.float64
    )
)
def take_steps(
    ledger: Ledger,
    near_starts: Index,
    near: Index,
    moved: Columns,
    step: int,
    most_work: int,
    seed: int,
    drifts: int,
    warmth: float,
) -> tuple[int, int]:
    """Returns the step reached and the work done. `moved` has each column's last step."""
    slots, held, weights, holders = ledger.slots, ledger.held, ledger.weights, ledger.holders
    gains, in_reach = np.empty(len(moved), np.int64), np.zeros(len(held), np.int64)
    state, work = np.empty(1, np.uint64), 0
    state[0] = seed
    while work < most_work:
        for _ in range(drifts):
            work += _drift(ledger, _draw(state, len(slots)), warmth, state)
        if not ledger.n_unmet[0]:
            break
        step += 1
        row = ledger.unmet[_draw(state, ledger.n_unmet[0])]
        options = ledger.columns[ledger.row_starts[row] : ledger.row_starts[row + 1]]
        may_enter, may_leave = step - _draw(state, 2), step - 1 - _draw(state, 2)
        new, top = options[0], _BARRED
        for index in range(len(options)):
            column = options[index]
            gain = ledger.shared[NOBODY, column] if moved[column] < may_enter else _BARRED
            if gain >= top and (gain > top or moved[column] < moved[new]):
                new, top = column, gain
            gains[index] = gain
        # To beat: the column of most gain in place of the lightest slot, wherever that is.
        leaving, least = EMPTY, -_BARRED
        for slot in range(len(slots)):
            if held[slot] < least and slots[slot] != EMPTY and moved[slots[slot]] < may_leave:
                leaving, least = slot, held[slot]
            in_reach[slot] = 0 if len(near) else held[slot]
        best = top - least
        for member in near[near_starts[row] : near_starts[row + 1]]:
            in_reach[holders[member]] += weights[member]
        for slot in range(len(slots)):
            to_beat, shared = best + held[slot], ledger.shared[slot]
            if not in_reach[slot] or top + in_reach[slot] < to_beat:
                continue
            for index in range(len(options) if moved[slots[slot]] < may_leave else 0):
                column = options[index]
                gain = gains[index] + shared[column]
                if gain >= to_beat and (gain > to_beat or moved[column] < moved[new]):
                    to_beat, best, leaving, new = gain, gain - held[slot], slot, column
            work += len(options)
        work += 2 * (len(options) + len(slots)) + near_starts[row + 1] - near_starts[row] + 200
        if best > _BARRED // 2:
            moved[new] = moved[slots[leaving]] = step
            work += put(ledger, leaving, new)
        if not ledger.n_unmet[0]:
            break
        if best <= 0:
            row = ledger.unmet[_draw(state, ledger.n_unmet[0])]
            weights[row] += 1
            credit(ledger, row, 1)
    return step, work
