"""A table from a layout: runs split into rows and columns, and formulas in the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from coverlab.runner.report.blocks import left_out_notes
from coverlab.runner.report.layout import TableLayout, Value
from coverlab.runner.report.names import Names
from coverlab.runner.report.pooling import (
    aggregate_name,
    coverage_mark,
    each_once,
    pooling_notes,
    runs_left_out,
    unpooled_keys,
    with_copies,
)
from coverlab.runner.report.runs import TAG, Choice, Run, choice, is_number, setback_marks, split
from coverlab.runner.report.tables import NO_VALUE, Cell, Table, decimals_for, number_cell
from coverlab.runner.statistics import grouped

_MARKS_NOTE = "In brackets: how many of a cell's runs timed out (T), failed (F) or are missing (M)."
_LEFT_OUT_NOTE = "In brackets, L counts the runs that a cell leaves out."
_COVERAGE_NOTE = "'3 of 4' says how many of a cell's runs have the value. The rest are left out."
# A cell's row and column.
_Place = tuple[Choice, Choice]


class _Marks(NamedTuple):
    setbacks: str
    coverage: str
    left_out: str


@dataclass
class _Cells:
    """Those of one of the layout's values, with the runs that each counts and leaves out."""

    value: Value
    pools: dict[_Place, list[Run]]
    left_out: dict[_Place, list[Run]]

    @classmethod
    def of(cls, value: Value, places: Mapping[_Place, Sequence[Run]], outside: set[Run]) -> Self:
        cells = cls(value, {}, {})
        for at, runs in places.items():
            if admitted := each_once(run for run in runs if value.admits(run.values)):
                cells.pools[at] = [run for run in admitted if run not in outside]
                cells.left_out[at] = [run for run in admitted if run in outside]
        return cells

    @cached_property
    def mean(self) -> str:
        return aggregate_name(self.value.formula, self.pools.values())

    @cached_property
    def marks(self) -> dict[_Place, _Marks]:
        return {
            at: _Marks(
                setback_marks(pool),
                coverage_mark(self.value.formula, pool),
                f"{len(self.left_out[at])}L" if self.left_out[at] else "",
            )
            for at, pool in self.pools.items()
        }

    def at(self, row: Choice, column: Choice) -> Cell:
        if (row, column) not in self.pools:
            return Cell(NO_VALUE)
        mark = ", ".join(filter(None, self.marks[row, column]))
        return number_cell(self._results[row, column], self._decimals, mark)

    @cached_property
    def _results(self) -> dict[_Place, float | str | None]:
        # Without runs there is none, since a count of 0 would pass for a result.
        return {
            at: self.value.formula.over(run.values for run in pool) if pool else None
            for at, pool in self.pools.items()
        }

    @cached_property
    def _decimals(self) -> int:
        if self.value.digits is not None:
            return self.value.digits
        # Objectives of good methods differ only in their later digits.
        names = self.value.formula.names
        fine = len(names) == 1 and names[0].endswith(("objective", "bound"))
        return decimals_for(self._results.values(), 6 if fine else 3)


class _Grid(NamedTuple):
    """`stubs` head the columns that name the rows. `headings` and `means` are of the others."""

    stubs: list[str]
    headings: list[tuple[str, ...]]
    means: list[str]
    rows: list[list[Cell]]


def pivot(layout: TableLayout, runs: Sequence[Run], names: Names) -> Table:
    every = with_copies(runs, layout.names())
    runs = [run for run in every if layout.admits(run.values)]
    layout = _unpooled(layout, runs)
    outside = runs_left_out(layout, every)
    places = grouped(runs, lambda run: (choice(run, layout.rows), choice(run, layout.columns)))
    cells = {name: _Cells.of(value, places, outside[name]) for name, value in layout.values.items()}
    grid = (_keys_down if layout.rows else _values_down)(layout, runs, cells, names)
    blanks = ("",) * (max(map(len, grid.headings), default=1) - 1)
    headings = [*((*blanks, stub) for stub in grid.stubs), *grid.headings]
    notes = _notes(layout, list(cells.values()), names)
    under = [""] * len(grid.stubs) + grid.means
    return Table(layout.title, headings, grid.rows, len(grid.stubs), notes, under)


def _unpooled(layout: TableLayout, runs: Sequence[Run]) -> TableLayout:
    of_variants, of_instances = unpooled_keys(layout, runs)
    rows, columns = list(layout.rows), list(layout.columns)
    (rows if {"method", "method.name"} & {*rows} else columns).extend(of_variants)
    (rows or columns)[:0] = of_instances
    return layout.model_copy(update={"rows": rows, "columns": columns})


def _keys_down(
    layout: TableLayout, runs: Sequence[Run], cells: Mapping[str, _Cells], names: Names
) -> _Grid:
    """A row for each choice of the layout's `rows`, and the values side by side in each column."""
    used = {(column, name) for name, own in cells.items() for _, column in own.pools}
    shown = [(c, name) for c in split(runs, layout.columns) for name in cells if (c, name) in used]
    headings = [_heading(layout, column, names) for column, _ in shown]
    if len(cells) > 1 or not layout.columns:
        pairs = zip(headings, shown, strict=True)
        headings = [(*heading, names.key(name)) for heading, (_, name) in pairs]
    rows = [
        [Cell(names.value(v), v if is_number(v) else names.value(v)) for v in row]
        + [cells[name].at(row, column) for column, name in shown]
        for row in split(runs, layout.rows)
    ]
    means = [cells[name].mean for _, name in shown]
    return _Grid(list(map(names.key, layout.rows)), headings, means, rows)


def _values_down(
    layout: TableLayout, runs: Sequence[Run], cells: Mapping[str, _Cells], names: Names
) -> _Grid:
    """A row for each value. Different means cannot share a heading, so then each row names one."""
    columns = list(split(runs, layout.columns))
    means = {own.mean for own in cells.values() if own.mean}
    rows = []
    for name, own in cells.items():
        label = (
            f"{names.key(name)} ({own.mean})" if own.mean and len(means) > 1 else names.key(name)
        )
        rows.append([Cell(label, names.key(name)), *(own.at((), column) for column in columns)])
    headings = [_heading(layout, column, names) or ("value",) for column in columns]
    shared = min(means) if len(means) == 1 else ""
    return _Grid([""], headings, [shared] * len(columns), rows)


def _heading(layout: TableLayout, column: Choice, names: Names) -> tuple[str, ...]:
    pairs = zip(layout.columns, column, strict=True)
    texts = tuple("" if value is None else names.setting(key, value) for key, value in pairs)
    return ("others",) if layout.columns == [TAG] and not texts[0] else texts


def _notes(layout: TableLayout, cells: Sequence[_Cells], names: Names) -> list[str]:
    left_out = each_once(run for own in cells for runs in own.left_out.values() for run in runs)
    notes = [*left_out_notes(left_out, names), _LEFT_OUT_NOTE] if left_out else []
    pools = [pool for own in cells for pool in own.pools.values()]
    notes += pooling_notes(layout, pools, "cell", {own.mean for own in cells})
    marks = [each for own in cells for each in own.marks.values()]
    if any(each.setbacks for each in marks):
        notes.append(_MARKS_NOTE)
    if any(each.coverage for each in marks):
        notes.append(_COVERAGE_NOTE)
    return notes
