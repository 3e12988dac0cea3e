"""Simulated annealing for the most weight met, whose move shifts one column to a similar one.

Each move is listed beforehand as the rows that it enters and leaves. These are few, so trying a
move takes some tens of nanoseconds.
"""

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index, Mask
from coverlab.numerics.jit import compiled

_NEIGHBOURS = 20
# The work of a move besides its rows, in matrix entries.
_MOVE_OVERHEAD = 20


class Annealer:
    """For a matrix of ones and whole needs. `work_per_move` counts matrix entries."""

    def __init__(self, cover: Cover, budget: float, random: np.random.Generator) -> None:
        self._cover, self._budget, self._random = cover, budget, random
        by_column, by_row = cover.matrix.by_column[:2], cover.matrix.by_row[:2]
        self._neighbours, sizes = _most_similar(*by_column, *by_row, _NEIGHBOURS)
        starts = np.concatenate([[0], np.cumsum((sizes + 3) // 4)]).astype(np.uint32)
        self._moves = (
            starts,
            _differences(*by_column, cover.matrix.n_rows, self._neighbours, starts),
        )
        self.work_per_move = _MOVE_OVERHEAD + float(sizes.mean())
        self._weights, self._n_groups = np.append(cover.weights, 0), cover.groups.max() + 1
        self._exponentials = -np.log(np.linspace(0, 1, 8193)[1::2])

    def anneal(self, chosen: Columns, moving: Columns, temperatures: Floats, moves: int) -> Columns:
        """The best choice met, with so many moves of chosen[moving] at each temperature."""
        cover, chosen = self._cover, chosen.copy()
        lacks = np.zeros(len(self._weights), dtype=np.int32)
        lacks[:-1] = cover.needs - cover.matrix.levels(chosen)
        room = cover.room - np.bincount(cover.groups[chosen], minlength=self._n_groups)
        taken = np.zeros(len(cover.labels), dtype=bool)
        taken[chosen] = True
        chosen[moving] = _walk(
            *(self._neighbours, *self._moves, self._weights, cover.costs, cover.groups),
            *(cover.kinds, cover.quotas_left(chosen)),
            *(chosen[moving], lacks, room, taken, self._budget - cover.cost(chosen)),
            *(temperatures, moves, self._exponentials, self._random.integers(1, 2**63)),
        )
        return chosen


@compiled("Tuple((u4[:, ::1], i8[::1]))(u4[::1], u4[::1], u4[::1], u4[::1], i8)")
def _most_similar(
    starts: Index, rows: Index, row_starts: Index, columns: Index, count: int
) -> tuple[Index, Columns]:
    """For each column, the others that keep most of its rows, and in how many rows they differ.

    Columns that have too few such neighbours get some that share nothing.
    """
    n = len(starts) - 1
    similar, sizes = np.empty((n, count), np.uint32), np.empty(n * count, np.int64)
    shared, met, scores = np.zeros(n, np.int64), np.empty(n + 1, np.uint32), np.empty(count)
    for column in range(n):
        found, own = 0, np.int64(starts[column + 1] - starts[column])
        for entry in range(starts[column], starts[column + 1]):
            for place in range(row_starts[rows[entry]], row_starts[rows[entry] + 1]):
                met[found] = other = columns[place]
                found += shared[other] == 0
                shared[other] += 1
        for slot in range(count):
            similar[column, slot], scores[slot] = (column + 1 + slot * (n // count + 1)) % n, 0
        for index in range(found):
            other = met[index]
            score = shared[other] / (own + np.int64(starts[other + 1] - starts[other]))
            slot = count - 1
            if other != column and score > scores[slot]:
                while slot and score > scores[slot - 1]:
                    similar[column, slot] = similar[column, slot - 1]
                    scores[slot] = scores[slot - 1]
                    slot -= 1
                similar[column, slot], scores[slot] = other, score
        for slot in range(count):
            other = similar[column, slot]
            theirs = np.int64(starts[other + 1] - starts[other])
            sizes[column * count + slot] = own + theirs - 2 * shared[other]
        for index in range(found):
            shared[met[index]] = 0
    return similar, sizes


@compiled("u4[::1](u4[::1], u4[::1], i8, u4[:, ::1], u4[::1])")
def _differences(starts: Index, rows: Index, n_rows: int, similar: Index, quads: Index) -> Index:
    """For each move, 2i for a row i that it enters and 2i + 1 for one that it leaves.

    Lists are filled up to a multiple of four with one more row, which has no weight.
    """
    codes = np.full(4 * np.int64(quads[-1]), 2 * n_rows, np.uint32)
    for column in range(len(similar)):
        for slot in range(similar.shape[1]):
            other, place = similar[column, slot], 4 * quads[column * similar.shape[1] + slot]
            mine, theirs = np.int64(starts[column]), np.int64(starts[other])
            while mine < starts[column + 1] or theirs < starts[other + 1]:
                left = np.int64(rows[mine]) if mine < starts[column + 1] else n_rows
                entered = np.int64(rows[theirs]) if theirs < starts[other + 1] else n_rows
                if left != entered:
                    codes[place] = 2 * min(left, entered) + (left < entered)
                    place += 1
                mine += left <= entered
                theirs += entered <= left
    return codes


@compiled(
    "i8[::1](u4[:, ::1], u4[::1], u4[::1], f8[::1], f8[::1], i8[::1], i8[::1], i8[::1], i8[::1],"
    " i4[::1], i8[::1], b1[::1], f8, f8[::1], i8, f8[::1], u8)",
    error_model="numpy",
)
def _walk(
    similar: Index,
    quads: Index,
    codes: Index,
    weights: Floats,
    costs: Floats,
    groups: Columns,
    kinds: Columns,
    quotas: Columns,
    slots: Columns,
    lacks: np.ndarray,
    room: Columns,
    taken: Mask,
    spare: float,
    temperatures: Floats,
    moves: int,
    exponentials: Floats,
    seed: int,
) -> Columns:
    # What entering row i gains, and what leaving it does.
    worth = np.zeros(2 * len(weights))
    for row in range(len(weights)):
        worth[2 * row] = weights[row] * (lacks[row] == 1)
        worth[2 * row + 1] = -weights[row] * (lacks[row] == 0)
    best, gained, most = slots.copy(), 0.0, 0.0
    state, count, slot = np.uint64(seed), np.uint64(similar.shape[1]), 0
    for temperature in temperatures:
        for _ in range(moves):
            slot = slot + 1 if slot + 1 < len(slots) else 0
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            old = np.uint64(slots[slot])
            pick = (state >> np.uint64(44)) * count >> np.uint64(20)
            move = np.uint32(old * count + pick)
            gain = 0.0
            for quad in range(quads[move], quads[move + 1]):
                at = 4 * quad
                gain += (worth[codes[at]] + worth[codes[at + 1]]) + (
                    worth[codes[at + 2]] + worth[codes[at + 3]]
                )
            if gain < -temperature * exponentials[(state >> np.uint64(32)) & np.uint64(4095)]:
                continue
            new = similar[old, pick]
            if taken[new] or costs[new] - costs[old] > spare:
                continue
            if room[groups[new]] == 0 and groups[new] != groups[old]:
                continue
            if quotas[kinds[new]] == 0 and kinds[new] != kinds[old]:
                continue
            quotas[kinds[old]] += 1
            quotas[kinds[new]] -= 1
            taken[old], taken[new], slots[slot] = False, True, new
            room[groups[old]] += 1
            room[groups[new]] -= 1
            spare -= costs[new] - costs[old]
            for at in range(4 * quads[move], 4 * quads[move + 1]):
                code = codes[at]
                row, lack = code >> 1, lacks[code >> 1] + 2 * (code & 1) - 1
                lacks[row] = lack
                worth[2 * row] = weights[row] * (lack == 1)
                worth[2 * row + 1] = -weights[row] * (lack == 0)
            gained += gain
            if gained > most:
                most = gained
                for index in range(len(slots)):
                    best[index] = slots[index]
    return best
