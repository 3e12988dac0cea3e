"""Which instances each row of the table fits."""

from collections.abc import Iterator, Sequence

import numpy as np

from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.sheet import some
from coverlab.inputs.tables.table import Table
from coverlab.runner.report.known.columns import OPTION, Columns, filled_cells, is_numeric
from coverlab.runner.report.known.instances import NAME, UNSET, Instance, file_spellings, spelling
from coverlab.runner.report.runs import hashable, value_text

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
        index |= {UNSET: set(range(len(self._instances)))} if key == "seed" else {}
        fits = []
        for cell, spelt in zip(
            self._table.text(column), spelt_cells(self._table, column), strict=True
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


def spelt_cells(table: Table, column: str) -> list[str]:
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
    return f"{table.sheet.unit}{'s' * (len(lines) > 1)} {some(lines, _MOST_PLACES)}"
