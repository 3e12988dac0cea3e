"""A table from a layout: runs split into rows and columns, and formulas in the cells."""

from collections.abc import Sequence

from coverlab.runner.report.common import left_out_notes, uncommon_runs
from coverlab.runner.report.declared import TableLayout, Value
from coverlab.runner.report.formulas import is_number
from coverlab.runner.report.groups import (
    Choice,
    Names,
    aggregate_name,
    choice,
    coverage_mark,
    formula_notes,
    setback_marks,
    split,
    unpooled_keys,
)
from coverlab.runner.report.runs import TAG, Run, grouped
from coverlab.runner.report.stand_ins import each_once, stand_in_notes, with_stand_ins
from coverlab.runner.report.tables import NO_VALUE, Cell, Table, decimals_for, number_cell

_MARKS_NOTE = "In brackets: how many of a cell's runs timed out (T), failed (F) or are missing (M)."
_LEFT_OUT_NOTE = "In brackets, L counts the runs that a cell leaves out."
_COVERAGE_NOTE = "'3 of 4' says how many of a cell's runs have the value. The rest are left out."
Place = tuple[Choice, Choice]


def pivot(layout: TableLayout, runs: Sequence[Run], names: Names) -> Table:
    every = with_stand_ins(runs, layout.names())
    runs = [run for run in every if layout.admits(run.values)]
    layout = _unpooled(layout, runs)
    uncommon = uncommon_runs(layout, every)
    rows, columns = split(runs, layout.rows), split(runs, layout.columns)
    places = grouped(runs, lambda run: (choice(run, layout.rows), choice(run, layout.columns)))
    cells: dict[str, dict[Place, Cell]] = {}
    pools: list[list[Run]] = []
    means: dict[str, str] = {}
    left_out: list[Run] = []
    for heading, value in layout.values.items():
        own, left = {}, {}
        for at, pool in places.items():
            if admitted := each_once(run for run in pool if value.admits(run.values)):
                own[at] = [run for run in admitted if run not in uncommon[heading]]
                left[at] = len(admitted) - len(own[at])
                left_out += [run for run in admitted if run in uncommon[heading]]
        cells[heading] = _cells(value, own, left)
        pools += own.values()
        means[heading] = aggregate_name(value.formula, own.values())

    def above(column: Choice) -> tuple[str, ...]:
        pairs = zip(layout.columns, column, strict=True)
        texts = tuple("" if value is None else names.setting(key, value) for key, value in pairs)
        return ("others",) if layout.columns == [TAG] and not texts[0] else texts

    empty = Cell(NO_VALUE)
    if layout.rows:
        stubs = [names.key(key) for key in layout.rows]
        used = {(column, heading) for heading in cells for _, column in cells[heading]}
        shown = [(c, h) for c in columns for h in cells if (c, h) in used]
        named = len(cells) > 1 or not layout.columns
        headings = [(*above(c), names.key(h)) if named else above(c) for c, h in shown]
        under = [means[heading] for _, heading in shown]
        body = [
            [Cell(names.value(v), v if is_number(v) else names.value(v)) for v in row]
            + [cells[heading].get((row, column), empty) for column, heading in shown]
            for row in rows
        ]
    else:
        stubs, headings = [""], [above(column) or ("value",) for column in columns]
        # Different means cannot stand under one heading, so then each row names its own.
        used_means = set(filter(None, means.values()))
        beside = {
            h: f" ({mean})" if mean and len(used_means) > 1 else "" for h, mean in means.items()
        }
        under = [used_means.pop() if len(used_means) == 1 else ""] * len(columns)
        body = [
            [Cell(names.key(heading) + beside[heading], names.key(heading))]
            + [own_cells.get(((), column), empty) for column in columns]
            for heading, own_cells in cells.items()
        ]
    blanks = ("",) * (max(map(len, headings), default=1) - 1)
    notes = left_out_notes(each_once(left_out), names) + [_LEFT_OUT_NOTE] * bool(left_out)
    notes += names.pooled(pools, "cell") + stand_in_notes(pools)
    notes += formula_notes([value.formula for value in layout.values.values()], means.values())
    marks = " ".join({cell.mark for row in body for cell in row})
    notes += [_MARKS_NOTE] * any(letter in marks for letter in "TFM")
    notes += [_COVERAGE_NOTE] * (" of " in marks)
    headings = [(*blanks, stub) for stub in stubs] + headings
    return Table(layout.title, headings, body, len(stubs), notes, [""] * len(stubs) + under)


def _unpooled(layout: TableLayout, runs: Sequence[Run]) -> TableLayout:
    of_variants, of_instances = unpooled_keys(layout, runs)
    rows, columns = list(layout.rows), list(layout.columns)
    (rows if {"method", "method.name"} & {*rows} else columns).extend(of_variants)
    (rows or columns)[:0] = of_instances
    return layout.model_copy(update={"rows": rows, "columns": columns})


def _cells(
    value: Value, pools: dict[Place, list[Run]], left_out: dict[Place, int]
) -> dict[Place, Cell]:
    formula = value.formula
    results = {at: formula.over(run.values for run in pool) for at, pool in pools.items()}
    # A count of 0 would pass for a result.
    results |= {at: None for at, pool in pools.items() if not pool}
    # Objectives of good methods differ only in their later digits.
    fine = len(formula.names) == 1 and formula.names[0].endswith(("objective", "bound"))
    decimals = decimals_for(results.values(), 6 if fine else 3)
    decimals = decimals if value.digits is None else value.digits
    marks = {
        at: (
            setback_marks(pool),
            coverage_mark(formula, pool),
            f"{left_out[at]}L" * bool(left_out[at]),
        )
        for at, pool in pools.items()
    }
    return {
        at: number_cell(result, decimals, ", ".join(filter(None, marks[at])))
        for at, result in results.items()
    }
