"""What each column of the table means, and its values with the precision that their digits show.

A guess that could change a verdict is refused.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from coverlab.core.errors import InputError, suggest
from coverlab.core.record import ROW_FIELDS
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.roles import columns_named, normal
from coverlab.inputs.tables.table import Table
from coverlab.runner.report.known.instances import NAME, Instance, file_spellings

OPTION = "--known-column"
OBJECTIVE, _PROOF, _IGNORE = "objective", "optimal", "ignore"
_VALUE = re.compile(
    r"(best|known|bestknown|optimal|optimum|opt)?(objective|obj)?(value|solution|cost)?|bks|bkv"
)
_PROOFS = ("optimal", "isoptimal", "opt", "proved", "proven", "provedoptimal", "status")
_SOURCE = re.compile(
    r"source|ref(erence)?s?|notes?|comments?|remarks?|authors?|paper|url|doi|date|year|algorithm|"
    r"foundby|variant|runid|(method|solver).*"
)
# Columns about how a value was found, which are neither a key nor the value.
_REMARK = re.compile(r"(run|cpu)?time|lb|ub|.*bound|(limits|metrics|label).*")
_RECORD_FIELDS = {normal(name) for name in ROW_FIELDS}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_YES = {
    *("true", "yes", "y", "t", "1", "1.0", "x", "*"),
    *("optimal", "proved", "proven", "wahr", "vrai"),
}
_NO = {"false", "no", "n", "f", "0", "0.0", "open", "feasible", "unknown", "falsch", "faux"}
_MOST_DROPPED_ZEROS = 2


@dataclass
class Columns:
    """`values` may hold the value, and `sources` say where it is from.

    `unexplained` ones are ignored too, but could be keys.
    """

    keys: dict[str, str] = field(default_factory=dict)
    values: list[str] = field(default_factory=list)
    measure: str | None = None
    proof: str | None = None
    total: str | None = None
    sources: list[str] = field(default_factory=list)
    unexplained: list[str] = field(default_factory=list)


def plain(column: str) -> str:
    return normal(_UNIT.sub("", column))


def names_the_objective(column: str) -> bool:
    """A column called just "cost" or "solution" is too often something else."""
    return plain(column) not in ("", "cost", "solution") and bool(_VALUE.fullmatch(plain(column)))


def filled_cells(table: Table, column: str) -> list[str]:
    return table.where(~table.blank(column)).text(column)


def is_numeric(table: Table, column: str) -> bool:
    cells = filled_cells(table, column)
    return 2 * sum(map(is_number, cells)) >= len(cells)


def read_columns(
    table: Table,
    instances: Sequence[Instance],
    labels: Mapping[str, str],
    given: Mapping[str, str],
) -> Columns:
    """`given` has the user's own meanings of some columns. The rest go by name and content."""
    keys = _keys_by_name(instances, labels)
    meanings = {_column(table, name): meaning for name, meaning in given.items()}
    found = Columns()
    for column in filter(None, dict.fromkeys(table.header)):
        if column in meanings:
            _take_given(found, column, meanings[column], keys, instances)
        else:
            _take_by_name(found, table, column, keys)
    _find_names(found, table, instances, meanings)
    if chosen := [column for column in found.values if column in meanings]:
        found.values = chosen
    elif not found.values:
        metrics = [c for c in table.header if c.startswith("metrics.") and c not in meanings]
        found.values = [c for c in (*found.unexplained, *metrics) if is_numeric(table, c)]
    return found


def _keys_by_name(instances: Sequence[Instance], labels: Mapping[str, str]) -> dict[str, str]:
    """A name goes to a key that is in use before one that is not, and a label comes second."""
    every = {key for instance in instances for key in instance.keys} | {"problem.name"}
    used = {key for instance in instances for key, v in instance.keys.items() if v is not None}
    names = {"family": "problem"}
    for keys in (sorted(every - used), sorted(used)):
        names |= {normal(labels[key]): key for key in keys if key in labels}
        names |= {
            normal(key.removeprefix("problem.")): key for key in keys if key != "problem.name"
        }
    return names | {normal(key): key for key in every}


def _column(table: Table, name: str) -> str:
    for position in columns_named(table.header, name):
        return table.header[position]
    hint = suggest(name, table.header)
    raise InputError(f"{OPTION}: {table.name} has no column {name!r}. {hint}")


def _take_given(
    found: Columns,
    column: str,
    meaning: str,
    keys: Mapping[str, str],
    instances: Sequence[Instance],
) -> None:
    metrics = {f"metrics.{name}" for own in instances for r in own.records for name in r.metrics}
    if meaning == OBJECTIVE or meaning in metrics:
        found.values.append(column)
        found.measure = meaning
    elif meaning == _PROOF:
        found.proof = column
    elif normal(meaning) in keys:
        found.keys[column] = keys[normal(meaning)]
    elif meaning == _IGNORE:
        found.sources.append(column)
    else:
        hint = suggest(meaning, [OBJECTIVE, _PROOF, _IGNORE, *metrics, *keys.values()])
        raise InputError(f"{OPTION} {column}={meaning}: the runs have no such key or value. {hint}")


def _take_by_name(found: Columns, table: Table, column: str, keys: Mapping[str, str]) -> None:
    name, cells = plain(column), set(filled_cells(table, column))
    numeric = is_numeric(table, column)
    if name in _PROOFS and (not numeric or cells <= {"0", "1"}):
        found.proof = found.proof or column
    # As text, "objective" is a key of some families.
    elif names_the_objective(column) and (numeric or name not in keys):
        found.values.append(column)
    elif name in keys or column.startswith("problem."):
        found.keys[column] = keys.get(name, column)
    elif name == "total" and numeric:
        found.total = column
    elif _SOURCE.fullmatch(name):
        found.sources.append(column)
    elif cells and not (_REMARK.fullmatch(name) or name in _RECORD_FIELDS):
        found.unexplained.append(column)


def _find_names(
    found: Columns, table: Table, instances: Sequence[Instance], given: Mapping[str, str]
) -> None:
    """A column of text may name the instances by their files, whatever its own name is."""
    names = {name for instance in instances for name in instance.spellings(NAME)}

    def names_one(column: str) -> bool:
        return any(names.intersection(file_spellings(c)) for c in set(filled_cells(table, column)))

    for column in [c for c in found.unexplained if not is_numeric(table, c) and names_one(c)]:
        found.unexplained.remove(column)
        found.keys[column] = NAME
    files = {NAME, *(key for instance in instances for key in instance.files)}
    naming = [column for column, key in found.keys.items() if key in files]
    for column in naming if any(map(names_one, naming)) else ():
        # Such as `sites`, where it lists a placement.
        lists = all(is_number(word) for c in filled_cells(table, column) for word in c.split())
        if lists and column not in given and not names_one(column):
            del found.keys[column]


@dataclass(frozen=True)
class KnownValue:
    """`value` is None where the table calls the instance infeasible."""

    value: float | None
    decimals: int
    proved: bool
    row: int

    @property
    def rounding(self) -> float:
        return 0.5 * 10.0**-self.decimals

    @property
    def text(self) -> str:
        return "infeasible" if self.value is None else f"{self.value:,.{max(self.decimals, 0)}f}"


def read_values(table: Table, column: str, proof: str | None) -> dict[int, KnownValue]:
    """By row, without the empty cells."""
    cells = table.text(column)
    infeasible = np.array([cell.casefold() == "infeasible" for cell in cells], dtype=bool)
    numeric = ~table.blank(column) & ~infeasible
    rows = np.flatnonzero(numeric).tolist()
    numbers = table.where(numeric).numbers(column).tolist() if rows else []
    decimals = _decimals([cells[row] for row in rows], numbers)
    proved = _proofs(table, proof) if proof else [plain(column).startswith("opt")] * len(table)
    found = {row: KnownValue(None, 0, True, row) for row in np.flatnonzero(infeasible).tolist()}
    for row, number, own in zip(rows, numbers, decimals, strict=True):
        found[row] = KnownValue(number, own, proved[row], row)
    return found


def _proofs(table: Table, column: str) -> list[bool]:
    cells = [cell.casefold() for cell in table.text(column)]
    if plain(column) != "status":
        unclear = np.array([cell not in _YES | _NO for cell in cells]) & ~table.blank(column)
        fix = f"Write true or false, or give {OPTION} {column}=ignore."
        table.refuse(unclear, column, "does not say whether the value is optimal", fix)
    return [cell in _YES for cell in cells]


def _decimals(cells: list[str], numbers: list[float]) -> list[int]:
    """Programs drop trailing zeros, so 85 among values like 88.96 stands for 85.00.

    That does not hold for a cell with as many digits as any, as in 7.656, 12.05 and 123.4.
    """
    digits = [re.sub(r"\D", "", re.split("[eE]", cell)[0]) for cell in cells]
    lengths = [len(own.lstrip("0")) for own in digits]
    shown = [
        length - 1 - math.floor(math.log10(abs(number))) if number else len(own) - 1
        for own, length, number in zip(digits, lengths, numbers, strict=True)
    ]
    counts, longest = Counter(shown), max(lengths, default=0)
    usual = max(counts, key=lambda decimals: (counts[decimals], decimals), default=0)
    return [
        usual if 0 < usual - own <= _MOST_DROPPED_ZEROS and length < longest else own
        for own, length in zip(shown, lengths, strict=True)
    ]
