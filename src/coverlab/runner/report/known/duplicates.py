"""Rows with the same keys and different values: several sources, or a key that went unnoticed."""

from collections.abc import Mapping, Sequence

from coverlab.core.errors import InputError
from coverlab.inputs.tables.table import Table
from coverlab.runner.report.known.columns import OPTION, Columns
from coverlab.runner.report.known.instances import NAME, UNSET, Instance
from coverlab.runner.report.known.matching import places, spelt_cells
from coverlab.runner.report.known.values import KnownValue
from coverlab.runner.report.runs import grouped


def doubtful_rows(
    table: Table,
    columns: Columns,
    values: Mapping[int, KnownValue],
    matched: Mapping[Instance, Sequence[int]],
) -> set[int]:
    """Those that disagree without naming different sources. A likely key is refused instead."""
    keys = [spelt_cells(table, column) for column in columns.keys]
    alike = grouped(values, lambda row: tuple(cells[row] for cells in keys))
    groups = (*matched.values(), *alike.values()) if matched else ()
    disagreeing = [rows for rows in groups if _disagree([values[row] for row in rows])]
    if not disagreeing:
        return set()
    names = [column for column, key in columns.keys.items() if key == NAME]
    for column in (c for c in (*names, *columns.unexplained) if c not in columns.values):
        cells = spelt_cells(table, column)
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
