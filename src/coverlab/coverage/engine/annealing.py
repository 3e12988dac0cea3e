"""Simulated annealing for the most weight met, whose move shifts one column to a similar one.

Each move is listed beforehand as the rows that it enters and leaves. These are few, so trying a
move takes some tens of nanoseconds.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import int64, uint32, uint64
from numpy.typing import NDArray

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Incidence, Index, Mask
from coverlab.numerics.jit import compiled, inlined, next_random

_Table = Annotated[Index, uint32[:, ::1]]

_NEIGHBOURS = 20
# The work of a move besides its rows, in matrix entries.
_MOVE_OVERHEAD = 20


class Annealer:
    """For a matrix of ones and whole needs. `work_per_move` counts matrix entries."""

    def __init__(self, cover: Cover, budget: float, random: np.random.Generator) -> None:
        self._cover, self._budget, self._random = cover, budget, random
        matrix = cover.matrix.incidence
        similar, sizes = _most_similar(matrix)
        quads = np.concatenate([[0], np.cumsum((sizes + 3) // 4)]).astype(np.uint32)
        padding = np.full(4 * int(quads[-1]), 2 * cover.matrix.n_rows, np.uint32)
        self._moves = _Moves(similar, quads, padding)
        _list_changes(matrix, self._moves)
        self.work_per_move = _MOVE_OVERHEAD + float(sizes.mean())
        self._problem = _Problem(
            np.append(cover.weights, 0), cover.costs, cover.groups, cover.kinds
        )
        self._n_groups = cover.groups.max() + 1
        self._exponentials = -np.log(np.linspace(0, 1, 8193)[1::2])

    def anneal(self, chosen: Columns, moving: Columns, temperatures: Floats, moves: int) -> Columns:
        """The best choice met, with so many moves of chosen[moving] at each temperature."""
        cover, chosen = self._cover, chosen.copy()
        lacks = np.zeros(cover.matrix.n_rows + 1, dtype=np.int32)
        lacks[:-1] = cover.needs - cover.matrix.levels(chosen)
        room = cover.room - np.bincount(cover.groups[chosen], minlength=self._n_groups)
        taken = np.zeros(len(cover.labels), dtype=bool)
        taken[chosen] = True
        best, worth = chosen[moving], np.empty(2 * len(lacks))
        state = _State(best.copy(), best, lacks, worth, taken, room, cover.quotas_left(chosen))
        schedule = _Schedule(temperatures, moves, self._exponentials)
        spare, seed = self._budget - cover.cost(chosen), self._random.integers(1, 2**63)
        _anneal(self._problem, self._moves, state, schedule, spare, seed)
        chosen[moving] = best
        return chosen


class _Problem(NamedTuple):
    weights: Floats  # with one more row, which has none
    costs: Floats
    groups: Columns
    kinds: Columns


class _Moves(NamedTuple):
    """Move m shifts a column to similar.flat[m], and has the codes from 4·quads[m] on.

    A code is 2i for a row i that it enters, and 2i + 1 for one that it leaves. The row without
    weight fills each list up to a multiple of four.
    """

    similar: _Table
    quads: Index
    codes: Index


class _State(NamedTuple):
    slots: Columns  # the columns that move
    best: Columns
    lacks: NDArray[np.int32]
    worth: Floats  # what each code gains
    taken: Mask
    room: Columns  # left in each group
    quotas: Columns  # left of each kind


class _Schedule(NamedTuple):
    temperatures: Floats
    moves: int  # at each temperature
    exponentials: Floats  # 4096 quantiles of the exponential distribution


@compiled(allocates=False, error_model="numpy")
def _anneal(
    problem: _Problem, moves: _Moves, state: _State, schedule: _Schedule, spare: float, seed: int
) -> None:
    """Tries a random move for each slot in turn. `spare` is what is left of the budget."""
    slots, costs, count = state.slots, problem.costs, uint64(moves.similar.shape[1])
    for row in range(len(state.lacks)):
        _set_lack(problem, state, row, state.lacks[row])
    random, slot, gained, most = uint64(seed), 0, 0.0, 0.0
    for temperature in schedule.temperatures:
        for _ in range(schedule.moves):
            slot = slot + 1 if slot + 1 < len(slots) else 0
            random, old = next_random(random), uint64(slots[slot])
            pick = (random >> uint64(44)) * count >> uint64(20)
            move = uint32(old * count + pick)
            gain = _gain(moves, state.worth, move)
            if gain < -temperature * schedule.exponentials[random >> uint64(32) & uint64(4095)]:
                continue
            new = moves.similar[old, pick]
            if costs[new] - costs[old] > spare or not _fits(problem, state, old, new):
                continue
            slots[slot], spare = new, spare - (costs[new] - costs[old])
            _apply(problem, moves, state, move, old, new)
            gained += gain
            if gained > most:
                most = gained
                for index in range(len(slots)):
                    state.best[index] = slots[index]


@inlined
def _gain(moves: _Moves, worth: Floats, move: int) -> float:
    codes, gain = moves.codes, 0.0
    for quad in range(moves.quads[move], moves.quads[move + 1]):
        at = 4 * quad
        first, second = worth[codes[at]], worth[codes[at + 1]]
        gain += (first + second) + (worth[codes[at + 2]] + worth[codes[at + 3]])
    return gain


@inlined
def _fits(problem: _Problem, state: _State, old: int, new: int) -> bool:
    group, kind = problem.groups[new], problem.kinds[new]
    return not (
        state.taken[new]
        or (state.room[group] == 0 and group != problem.groups[old])
        or (state.quotas[kind] == 0 and kind != problem.kinds[old])
    )


@inlined
def _apply(problem: _Problem, moves: _Moves, state: _State, move: int, old: int, new: int) -> None:
    state.taken[old], state.taken[new] = False, True
    state.room[problem.groups[old]] += 1
    state.room[problem.groups[new]] -= 1
    state.quotas[problem.kinds[old]] += 1
    state.quotas[problem.kinds[new]] -= 1
    for at in range(4 * moves.quads[move], 4 * moves.quads[move + 1]):
        code = moves.codes[at]
        _set_lack(problem, state, code >> 1, state.lacks[code >> 1] + 2 * (code & 1) - 1)


@inlined
def _set_lack(problem: _Problem, state: _State, row: int, lack: int) -> None:
    state.lacks[row] = lack
    state.worth[2 * row] = problem.weights[row] * (lack == 1)
    state.worth[2 * row + 1] = -problem.weights[row] * (lack == 0)


class _Tally(NamedTuple):
    """For one column: how many rows each other shares, those that share any, the best scores."""

    shared: Columns
    met: Index
    scores: Floats


def _most_similar(matrix: Incidence) -> tuple[_Table, Columns]:
    """For each column, the others that keep most of its rows, and in how many rows they differ.

    Columns that have too few such neighbours get some that share nothing.
    """
    n = len(matrix.starts) - 1
    strangers = np.arange(1, n + 1)[:, None] + np.arange(_NEIGHBOURS) * (n // _NEIGHBOURS + 1)
    similar, sizes = (strangers % n).astype(np.uint32), np.empty(n * _NEIGHBOURS, np.int64)
    tally = _Tally(np.zeros(n, np.int64), np.empty(n + 1, np.uint32), np.empty(_NEIGHBOURS))
    _rank_neighbours(matrix, tally, similar, sizes)
    return similar, sizes


@compiled(allocates=False)
def _rank_neighbours(matrix: Incidence, tally: _Tally, similar: _Table, sizes: Columns) -> None:
    (shared, met, scores), starts = tally, matrix.starts
    for column in range(len(similar)):
        found, own = (
            _count_shared(matrix, tally, column),
            int64(starts[column + 1] - starts[column]),
        )
        for slot in range(_NEIGHBOURS):
            scores[slot] = 0
        for index in range(found):
            other = met[index]
            score = shared[other] / (own + int64(starts[other + 1] - starts[other]))
            slot = _NEIGHBOURS - 1
            if other != column and score > scores[slot]:
                while slot and score > scores[slot - 1]:
                    similar[column, slot] = similar[column, slot - 1]
                    scores[slot] = scores[slot - 1]
                    slot -= 1
                similar[column, slot], scores[slot] = other, score
        for slot in range(_NEIGHBOURS):
            other = similar[column, slot]
            theirs = int64(starts[other + 1] - starts[other])
            sizes[column * _NEIGHBOURS + slot] = own + theirs - 2 * shared[other]
        for index in range(found):
            shared[met[index]] = 0


@inlined
def _count_shared(matrix: Incidence, tally: _Tally, column: int) -> int:
    """Tallies the columns that share rows with this one, and returns their number."""
    (starts, rows, row_starts, columns), found = matrix, 0
    for entry in range(starts[column], starts[column + 1]):
        for place in range(row_starts[rows[entry]], row_starts[rows[entry] + 1]):
            tally.met[found] = other = columns[place]
            found += tally.shared[other] == 0
            tally.shared[other] += 1
    return found


@compiled(allocates=False)
def _list_changes(matrix: Incidence, moves: _Moves) -> None:
    """Writes each move's codes, by merging the rows of its two columns."""
    starts, rows, n_rows = matrix.starts, matrix.rows, len(matrix.row_starts) - 1
    similar, quads, codes = moves
    for column in range(len(similar)):
        for slot in range(similar.shape[1]):
            other, place = similar[column, slot], 4 * quads[column * similar.shape[1] + slot]
            mine, theirs = int64(starts[column]), int64(starts[other])
            while mine < starts[column + 1] or theirs < starts[other + 1]:
                left = int64(rows[mine]) if mine < starts[column + 1] else n_rows
                entered = int64(rows[theirs]) if theirs < starts[other + 1] else n_rows
                if left != entered:
                    codes[place] = 2 * min(left, entered) + (left < entered)
                    place += 1
                mine += left <= entered
                theirs += entered <= left
