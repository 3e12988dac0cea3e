"""Recognises a row of totals at the foot of a table, which would pass for one more place."""

import math
import re

from coverlab.inputs.tables.currency import read_amounts
from coverlab.inputs.tables.sheet import Sheet

_LABEL = re.compile(r"(?i)(grand )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt)\s*:?")


def is_total(label: str) -> bool:
    return bool(_LABEL.fullmatch(label))


def ends_in_totals(sheet: Sheet) -> bool:
    """The label is not enough, since a place may be called Total: each number must be a sum."""
    if len(sheet.lines) < 3 or not any(is_total(c.cells[-1]) for c in sheet.columns):
        return False
    columns = (read_amounts(column, sheet).values.tolist() for column in sheet.columns)
    sums = [
        math.isclose(last, sum(filter(math.isfinite, above)), rel_tol=1e-4)
        for *above, last in columns
        if math.isfinite(last)
    ]
    return bool(sums) and all(sums)
