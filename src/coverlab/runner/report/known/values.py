"""The table's values, each with the precision that its digits show."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from coverlab.inputs.tables.table import Table
from coverlab.runner.report.known.columns import OPTION, plain

_YES = {
    "true",
    "yes",
    "y",
    "t",
    "1",
    "1.0",
    "x",
    "*",
    "optimal",
    "proved",
    "proven",
    "wahr",
    "vrai",
}
_NO = {"false", "no", "n", "f", "0", "0.0", "open", "feasible", "unknown", "falsch", "faux"}
_MOST_DROPPED_ZEROS = 2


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
