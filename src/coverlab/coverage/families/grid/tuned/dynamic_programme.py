"""An exact dynamic programme for one sensor type of short range, on a field that is not too wide.

Sites are decided in reading order, and a cell is checked when its last site is decided. That
needs only the latest k decisions, so a table holds, for each of their 2^k patterns, the fewest
sensors so far. Bit 0 is the latest site. Type A on a field of width w has k = 2w + 2.

Many small sensors are the worst case for a tree search, which multiplies the gaps of distant
parts of the field. Here they only add.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numba import uint8, uint16
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.coverage.families.grid.coverage import Coverage, Floats, Indices
from coverlab.numerics.jit import compiled

_Table = NDArray[np.uint8]
_Pairs = NDArray[np.uint16]
_Masks = Annotated[_Pairs, uint16[:, ::1]]

_IMPOSSIBLE = 255  # entries count from the table's least, and never exceed it by more than 2k
_BLOCK_BITS = 10
_MAX_BYTES = 2**30
_MAX_MASK_BYTES = 2**25
_MAX_EFFORT = 2e11
_STATES_PER_SCAN = 2**20


class DynamicProgramme:
    """`effort` is about the number of table entries to compute, or infinite if they do not fit."""

    def __init__(self, coverage: Coverage, context: Context) -> None:
        self._coverage, self._context = coverage, context
        self.effort = math.inf
        if len(np.unique(coverage.type)) > 1:
            return
        x, y = coverage.instance.cells.coordinates[coverage.site].T
        self._order = min(np.lexsort((x, y)), np.lexsort((y, x)), key=self._window)
        self._bits = self._window(self._order)
        memory = min(_MAX_BYTES, (context.memory_limit or math.inf) / 2)
        if self._bits > math.log2(memory / 3):
            return
        self._spare_tables = int(memory) // 2**self._bits - 2
        self._low_bits = min(self._bits, _BLOCK_BITS)
        self._rows, self._need = self._demands(self._order)
        self._closing = self._cells_by_last_site()
        self.effort = self._estimate_effort()

    def run(self) -> None:
        """Proves the optimum, and then finds it unless the context has it already."""
        coverage, context = self._coverage, self._context
        if coverage.closed(context):
            return
        kept = list(self._checkpoints(len(self._order)))
        sensors = kept[-1][1] + int(kept[-1][0].min())
        coverage.prove(context, sensors * coverage.cost[0])
        self._trace_back(kept, sensors)

    def _trace_back(self, kept: list[tuple[_Table, int]], sensors: int) -> None:
        """Reads k decisions off each checkpoint, and computes again those that were not kept."""
        coverage, context, step = self._coverage, self._context, len(self._order)
        placed = np.zeros(step)
        while step > 0 and not coverage.closed(context):
            if not kept:
                kept.extend(self._checkpoints(step))
            table, base = kept.pop()
            state = self._find_state(table, sensors - base, step, placed)
            del table
            for bit in range(min(self._bits, step)):
                placed[step - 1 - bit] = state >> bit & 1
            sensors -= state.bit_count()
            step -= self._bits
        if step <= 0:
            coverage.report(context, np.sort(self._order[placed > 0]))

    def _demands(self, order: Indices) -> tuple[Any, Floats]:
        cells = np.flatnonzero(self._coverage.need)
        return self._coverage.ratios[:, order].tocsr()[cells], self._coverage.need[cells]

    def _window(self, order: Indices) -> int:
        rows, _ = self._demands(order)
        spans = rows.indices[rows.indptr[1:] - 1] - rows.indices[rows.indptr[:-1]]
        return max(1, int(spans.max()))

    def _cells_by_last_site(self) -> list[list[int]]:
        closing: list[list[int]] = [[] for _ in self._order]
        for cell, end in enumerate(self._rows.indptr[1:].tolist()):
            closing[self._rows.indices[end - 1]].append(cell)
        return closing

    def _estimate_effort(self) -> float:
        checks = 2.0 ** np.minimum(np.diff(self._rows.indptr) + _BLOCK_BITS, self._bits + 1)
        effort = len(self._order) * 2.0**self._bits + 5 * checks.sum()
        return effort if effort <= _MAX_EFFORT and checks.max() <= _MAX_MASK_BYTES else math.inf

    def _checkpoints(self, steps: int) -> Iterator[tuple[_Table, int]]:
        """The latest of every k-th table, as memory allows, with the count its entries add to."""
        table = np.full(2**self._bits, _IMPOSSIBLE, np.uint8)
        following, table[0], base, least = np.empty_like(table), 0, 0, 0
        for step in range(steps):
            self._context.check_time()
            base += least
            least = _advance(table, following.view(np.uint16), *self._masks(step), least)
            table, following = following, table
            to_go, rest = divmod(steps - 1 - step, self._bits)
            if not rest and to_go < self._spare_tables:
                yield table.copy(), base

    def _masks(self, step: int) -> tuple[_Masks, Indices]:
        """Rules out the patterns of k + 1 bits that leave short a cell whose last site this is.

        Blocks of patterns share their high bits, and few of those matter, so few masks differ.
        """
        cells = self._closing[step]
        ratios = self._ratios_by_bit(cells, step, self._bits + 1)
        high = ratios[:, self._low_bits :]
        matters = high.any(axis=0)
        mask_of_block = _subset_sums(np.where(matters, 2 ** matters.cumsum() // 2, 0))
        short = np.zeros((2 ** matters.sum(), 2**self._low_bits), bool)
        for line, cell in enumerate(cells):
            lacks = self._need[cell] - _subset_sums(high[line, matters])
            short |= _subset_sums(ratios[line, : self._low_bits]) < lacks[:, None]
        return (short * np.uint8(_IMPOSSIBLE)).view(np.uint16), mask_of_block

    def _ratios_by_bit(self, cells: list[int], latest: int, bits: int) -> Floats:
        ratios = np.zeros((len(cells), bits))
        for line, cell in enumerate(cells):
            span = slice(*self._rows.indptr[cell : cell + 2])
            age = latest - self._rows.indices[span]
            ratios[line, age[age >= 0]] = self._rows.data[span][age >= 0]
        return ratios

    def _find_state(self, table: _Table, value: int, step: int, placed: Floats) -> int:
        """A pattern of that value which, with the later sites as placed, serves the next cells."""
        cells = [cell for closing in self._closing[step : step + self._bits] for cell in closing]
        lacks = self._need[cells] - self._rows[cells] @ placed
        ratios = self._ratios_by_bit(cells, step - 1, self._bits)
        for start in range(0, len(table), _STATES_PER_SCAN):
            self._context.check_time()
            states = start + np.flatnonzero(table[start : start + _STATES_PER_SCAN] == value)
            for line, lack in zip(ratios, lacks, strict=True):
                given = np.zeros(len(states))
                for bit in np.flatnonzero(line):
                    given += line[bit] * (states >> bit & 1)
                states = states[given >= lack - 1e-13 * abs(lack)]
            if len(states):
                return int(states[0])
        raise RuntimeError("The dynamic programme lost its way back to the optimum.")


def _subset_sums(weights: NDArray) -> NDArray:
    """Entry s is the sum of the weights at the set bits of s."""
    sums = np.zeros(2 ** len(weights), weights.dtype)
    for bit, weight in enumerate(weights):
        sums[2**bit : 2 ** (bit + 1)] = sums[: 2**bit] + weight
    return sums


@compiled(allocates=False)
def _advance(table: _Table, pairs: _Pairs, masks: _Masks, mask_of: Indices, drop: int) -> int:
    """Forgets the oldest site and decides a new one. Entries fall by `drop`; returns the least.

    A pair of bytes holds the entries without and with a sensor on the new site. The inner loop
    calls nothing, or it would not be compiled to vector instructions.
    """
    blocks, width = len(mask_of) // 2, masks.shape[1]
    least, fall = uint8(_IMPOSSIBLE), uint8(drop)
    for block in range(blocks):
        empty, taken = table[block * width :], table[(blocks + block) * width :]
        if_empty, if_taken = masks[mask_of[block]], masks[mask_of[blocks + block]]
        result = pairs[block * width :]
        for index in range(width):
            first, second = empty[index], taken[index]
            without = min(uint8(first | if_empty[index]), uint8(second | if_taken[index]))
            with_one = min(
                uint8(first | if_empty[index] >> 8), uint8(second | if_taken[index] >> 8)
            )
            without = without if without == _IMPOSSIBLE else uint8(without - fall)
            with_one = with_one if with_one == _IMPOSSIBLE else uint8(with_one - fall + 1)
            least = min(least, min(without, with_one))
            result[index] = uint16(without | with_one << 8)
    return least
