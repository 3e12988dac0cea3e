"""Which instances each row of the table fits, and what to make of rows that disagree on one."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.sheet import some
from coverlab.inputs.tables.table import Table
from coverlab.runner.report.known.columns import (
    OPTION,
    Columns,
    KnownValue,
    filled_cells,
    is_numeric,
)
from coverlab.runner.report.known.instances import NAME, UNSET, Instance, file_spellings, spelling
from coverlab.runner.report.runs import hashable, value_text
from coverlab.runner.statistics import grouped

_MOST_EXAMPLES, _MOST_PLACES = 4, 12


class Matcher:
    def __init__(self, table: Table, columns: Columns, instances: Sequence[Instance]) -> None:
        self._table, self._columns, self._instances = table, columns, instances
        self._fits = {column: self._fitting(column, key) for column, key in columns.keys.items()}
        self._other_files = self._names_of_other_files()

    def instances(self, row: int) -> list[Instance]:
        fits = sorted((own[row] for own in self._fits.values()), key=len)
        found = sorted(set.intersection(*fits)) if fits else []
        own = (self._instances[index] for index in found)
        return [instance for instance in own if not (self._other_files and instance.files)]

    def obstacles(self) -> Iterator[str]:
        """Why no row may have matched."""
        if not self._fits:
            yield (
                f"No column matches a config key of these runs. Name one with {OPTION} "
                "COLUMN=problem.KEY."
            )
        for column in self._other_files:
            yield (
                f"Column {column!r} ({self._examples(column)}) names no input file of the runs. "
                f"If it is not meant to, give {OPTION} {column}=ignore."
            )
        for column, key in self._columns.keys.items():
            if not any(self._fits[column]):
                theirs = dict.fromkeys(value_text(own.keys.get(key)) for own in self._instances)
                yield (
                    f"Column {column!r} has {self._examples(column)}, and the runs have "
                    f"{key} = {some(list(theirs), _MOST_EXAMPLES)}."
                )

    def _fitting(self, column: str, key: str) -> list[set[int]]:
        """For each row, the positions of the instances that agree with its cell."""
        index: dict[str, set[int]] = {}
        for position, instance in enumerate(self._instances):
            for name in instance.spellings(key):
                index.setdefault(name, set()).add(position)
        is_file = key == NAME or any(key in instance.files for instance in self._instances)
        # Every run has a seed, so an empty cell can only mean that it does not matter.
        if key == "seed":
            index[UNSET] = set(range(len(self._instances)))
        fits = []
        for cell, spelt in zip(
            self._table.text(column), _spelt_cells(self._table, column), strict=True
        ):
            names = [*(file_spellings(cell) if is_file else ()), spelt]
            fits.append(next((index[name] for name in names if name in index), set()))
        return fits

    def _names_of_other_files(self) -> list[str]:
        """Without this, a row for one city would be matched to the runs on another."""
        files = {key for instance in self._instances for key in instance.files}
        if not files or {NAME, *files} & set(self._columns.keys.values()):
            return []
        return [c for c in self._columns.unexplained if not is_numeric(self._table, c)]

    def _examples(self, column: str) -> str:
        cells = dict.fromkeys(cell[:30] for cell in filled_cells(self._table, column))
        return some(list(cells), _MOST_EXAMPLES) or "no value"


def _spelt_cells(table: Table, column: str) -> list[str]:
    """Numbers are read as in any input table, whatever their decimal mark."""
    cells, blank = table.text(column), table.blank(column)
    spelt = [UNSET if empty else spelling(cell) for cell, empty in zip(cells, blank, strict=True)]
    # A long seed does not fit a float.
    marked = np.array([is_number(cell) and not cell.isdecimal() for cell in cells], dtype=bool)
    numbers = table.where(marked).numbers(column).tolist() if marked.any() else []
    for row, number in zip(np.flatnonzero(marked), numbers, strict=True):
        spelt[row] = spelling(number)
    return [str(int(cell)) if cell.isdecimal() else cell for cell in spelt]


def differing_keys(instances: Sequence[Instance]) -> list[str]:
    keys = dict.fromkeys(key for instance in instances for key in instance.keys)
    found = [key for key in keys if len({hashable(own.keys.get(key)) for own in instances}) > 1]
    return found or ["the content of an input file"]


def places(table: Table, rows: Sequence[int]) -> str:
    lines = [str(table.lines[row]) for row in sorted(rows)]
    unit = f"{table.sheet.unit}s" if len(lines) > 1 else table.sheet.unit
    return f"{unit} {some(lines, _MOST_PLACES)}"


def doubtful_rows(
    table: Table,
    columns: Columns,
    values: Mapping[int, KnownValue],
    matched: Mapping[Instance, Sequence[int]],
) -> set[int]:
    """Rows of the same keys that disagree without naming different sources.

    If another column looks like a key that went unnoticed, the table is refused instead.
    """
    keys = [_spelt_cells(table, column) for column in columns.keys]
    alike = grouped(values, lambda row: tuple(cells[row] for cells in keys))
    groups = (*matched.values(), *alike.values()) if matched else ()
    disagreeing = [rows for rows in groups if _disagree([values[row] for row in rows])]
    if not disagreeing:
        return set()
    names = [column for column, key in columns.keys.items() if key == NAME]
    for column in (c for c in (*names, *columns.unexplained) if c not in columns.values):
        cells = _spelt_cells(table, column)
        for rows in (rows for rows in disagreeing if _differ(cells, rows)):
            fitting = (
                k for own in matched for k in own.keys if own.spellings(k) & set(cells) - {UNSET}
            )
            key = next((k for k in fitting if k not in columns.keys.values()), "problem.KEY")
            raise InputError(
                f"{table.name}, {places(table, rows)}: these rows have the same keys, but their "
                f"values differ, and so does column {column!r}. If it is a key, name it, as in "
                f"{OPTION} {column}={key}. If not, give {OPTION} {column}=ignore."
            )
    sources = [table.text(column) for column in columns.sources]
    doubtful = [rows for rows in disagreeing if not any(_differ(own, rows) for own in sources)]
    files = {key for instance in matched for key in instance.files}
    if doubtful and files and not {NAME, *files} & set(columns.keys.values()):
        raise InputError(
            f"{table.name}, {places(table, doubtful[0])}: these rows have the same keys and "
            "different values, and no column says which input file each is for. Add one."
        )
    return {row for rows in doubtful for row in rows}


def _disagree(values: Sequence[KnownValue]) -> bool:
    numbers = [own.value for own in values if own.value is not None]
    if len(numbers) < len(values):
        return bool(numbers)
    return max(numbers) - min(numbers) > max(own.rounding for own in values)


def _differ(cells: Sequence[str], rows: Sequence[int]) -> bool:
    return len({cells[row] for row in rows}) > 1
