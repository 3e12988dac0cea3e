"""Puts a table's rows beside the instances, and says how it read them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.inputs.files import InputFile
from coverlab.inputs.tables.sheet import some
from coverlab.inputs.tables.table import Table, read_table
from coverlab.runner.report.family import Family
from coverlab.runner.report.known.columns import (
    OPTION,
    Columns,
    KnownValue,
    read_columns,
    read_values,
)
from coverlab.runner.report.known.instances import NAME, Instance, instances_of
from coverlab.runner.report.known.matching import Matcher, differing_keys, doubtful_rows, places
from coverlab.runner.report.known.verdicts import KnownComparison, Measure, choose_measure

_MOST_NAMED = 12
_MOST_COLUMNS = 24


@dataclass(frozen=True)
class KnownFile:
    """`meanings` are the user's, by column."""

    file: InputFile
    meanings: Mapping[str, str] = field(default_factory=dict)


class KnownValues:
    """`notes` say how the file was read. `unmatched` says why nothing was compared, if so."""

    def __init__(
        self, source: KnownFile, families: Sequence[Family], labels: Mapping[str, str]
    ) -> None:
        table, instances = read_table(source.file), instances_of(families)
        self.table: Table = replace(table, named_columns={name: name for name in table.header})
        self.warnings = list(table.notes)
        self._columns = read_columns(self.table, instances, labels, source.meanings)
        self.keys = [name for name in dict.fromkeys(table.header) if name in self._columns.keys]
        matcher = Matcher(self.table, self._columns, instances)
        fits = {row: own for row in range(len(table)) if (own := matcher.instances(row))}
        self.column = self._value_column() if fits else None
        values = read_values(self.table, self.column, self._columns.proof) if self.column else {}
        rows = self._rows_by_instance({row: fits[row] for row in fits if row in values})
        self._doubtful = doubtful_rows(self.table, self._columns, values, rows)
        if self._doubtful:
            self.warnings.append(
                f"{table.name}, {places(table, list(self._doubtful))}: rows with the same keys "
                "have different values, so a key may be missing. A run is compared with the best "
                "of them, and is flagged only if it contradicts them all."
            )
        self.measure = Measure()
        self.comparisons = self._compare({own: [values[r] for r in rows[own]] for own in rows})
        empty = [row for row in fits if row not in values]
        self.notes = list(self._notes(rows, empty, len(instances)))
        self.unmatched = ""
        if not self.comparisons:
            causes = [*matcher.obstacles(), *self.warnings]
            lead = f"No row of {table.name} could be matched to a run, so nothing was compared."
            self.unmatched, self.warnings = " ".join([lead, *causes]), []

    def _notes(
        self, rows: Mapping[Instance, Sequence[int]], empty: Sequence[int], instances: int
    ) -> Iterator[str]:
        table, used = self.table, sum(len(rows[each.instance]) for each in self.comparisons)
        yield (
            f"{table.name}: {used:,} of {count(len(table), 'row')} matched "
            f"{len(self.comparisons):,} of the {count(instances, 'instance')}."
        )
        yield from _column_notes(table.header, self._columns, self.comparisons)
        if empty:
            yield f"Left out because the value is empty: {places(table, empty)}."
        if repeats := [row for own in rows.values() if len(own) > 1 for row in own]:
            yield (
                "Where several rows describe one instance, the best value is used: "
                f"{places(table, repeats)}."
            )

    def _value_column(self) -> str:
        name, candidates = self.table.name, self._columns.values
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise InputError(
                f"{name} has several columns that may hold the best known value: "
                f"{some([repr(column) for column in candidates], _MOST_NAMED)}. "
                f"Name one, as in {OPTION} {candidates[0]}=objective."
            )
        raise InputError(
            f"{name} has no column for the best known value; its columns are "
            f"{some(list(map(repr, self.table.header)), _MOST_NAMED)}. "
            f"Name one with {OPTION} COLUMN=objective."
        )

    def _rows_by_instance(self, fits: Mapping[int, list[Instance]]) -> dict[Instance, list[int]]:
        """A row that fits several instances is left out, since its value is that of only one."""
        rows: dict[Instance, list[int]] = {}
        unclear = [row for row, own in fits.items() if len(own) > 1]
        for row, (instance, *others) in fits.items():
            if not others:
                rows.setdefault(instance, []).append(row)
        if unclear:
            groups = dict.fromkeys(tuple(fits[row]) for row in unclear)
            keys = list(dict.fromkeys(key for own in groups for key in differing_keys(own)))
            self.warnings.append(
                f"{self.table.name}, {places(self.table, unclear)}: not compared, since a row fits "
                f"several instances, which differ in {some(keys, _MOST_NAMED)}. Add that column."
            )
        return rows

    def _compare(self, known: Mapping[Instance, Sequence[KnownValue]]) -> list[KnownComparison]:
        if not (known and self.column):
            return []
        totals = read_values(self.table, self._columns.total, None) if self._columns.total else {}
        numbers = {own: v.value for own, (v, *_) in known.items() if v.value is not None}
        sums = {
            own: totals[v.row].value or 0.0 for own, (v, *_) in known.items() if v.row in totals
        }
        given = self._columns.measure
        self.measure = choose_measure(self.table.name, self.column, given, numbers, sums)
        found, others = [], []
        for instance, own in known.items():
            best, *worse = self._best_first(instance, own)
            offset = self.measure.offset(instance)
            total = totals.get(best.row) if self.measure.slope < 0 else None
            offset = total.value if offset is None and total else offset
            if offset is None:
                others.append((best.row, f"no run has a placement, and so no {self.measure}"))
            elif total and not math.isclose(total.value or 0, offset, abs_tol=total.rounding):
                others.append((best.row, "the row's total differs from that of the runs' instance"))
            else:
                rivals = [value for value in worse if value.row in self._doubtful]
                found.append(KnownComparison(instance, best, self.measure, offset, rivals))
        for cause in dict.fromkeys(cause for _, cause in others):
            where = places(self.table, [row for row, own_cause in others if own_cause == cause])
            self.warnings.append(f"{self.table.name}, {where}: not compared, since {cause}.")
        return found

    def _best_first(self, instance: Instance, values: Sequence[KnownValue]) -> list[KnownValue]:
        sign = instance.sign * self.measure.slope
        return sorted(
            values, key=lambda v: (v.value is None, sign * (v.value or 0.0), not v.proved)
        )


def _column_notes(
    header: Sequence[str], columns: Columns, comparisons: Sequence[KnownComparison]
) -> Iterator[str]:
    """What each column was taken for, so that a wrong guess can be seen."""
    keys = {
        c: "an input file or a named problem" if k == NAME else k for c, k in columns.keys.items()
    }
    named = [c if c == keys[c] else f"{c} ({keys[c]})" for c in header if c in keys]
    yield f"Keys: {', '.join(named) or 'none'}."
    if not comparisons:
        return
    (value,), measure = columns.values, comparisons[0].measure
    total = columns.total if measure.slope < 0 else None
    yield f"Value: {value} ({measure})."
    if measure.slope < 0:
        yield f"It is {total or 'a constant of the instance'} minus the objective."
    if columns.proof:
        yield f"Column {columns.proof} marks the values that are proved optimal."
    elif all(each.known.proved for each in comparisons):
        yield "Because of that column's name, every value counts as proved optimal."
    ignored = [c for c in header if c and c not in (*keys, value, columns.proof, total)]
    yield f"Ignored: {some(ignored, _MOST_COLUMNS) or 'none'}."
    if absent := _absent_keys(columns, comparisons):
        yield f"Not in the file, and assumed to be as in the runs: {some(absent, _MOST_COLUMNS)}."


def _absent_keys(columns: Columns, comparisons: Sequence[KnownComparison]) -> list[str]:
    given = {"problem", *columns.keys.values()}
    found: dict[str, None] = {}
    for instance in (each.instance for each in comparisons):
        named = given | set(instance.files if NAME in given else ())
        found |= {k: None for k, v in instance.keys.items() if v is not None and k not in named}
    return list(found)
