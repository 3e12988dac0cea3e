"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def csv_file(columns: Sequence[str], rows: Iterable[Row]) -> bytes:
    text = to_csv(columns, rows)
    # Excel garbles the accents in a CSV file that has no byte-order mark.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def to_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    return ("'" if is_formula(value) else "") + value.replace("\r", "\n")


def is_formula(text: str) -> bool:
    return text.startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(text)
