"""Numbers and sums of money as they are written around the world: 1,234.5, 1.234,5 and 1 234,5 €.

Most cells can be read in one way only. One like 1,234 or 1.234 takes the decimal mark that the
rest of its column shows, or else the rest of the table.
"""

import contextlib
import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.tables.sheet import TEXT, Column, Mask, Sheet, Strings

_SPACES = " '’\u00a0\u2009\u202f"
_SAMPLE = 1000

# $10, 10 €, -£1,200.50, R$ 1.234,50, and the accountant's ($5) and "$ -".
_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY "
    "KES KRW MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD "
    "VND ZAR"
)
SIGN = (
    r"[A-Z]{0,3}[$£¥]|[¢฿\u20a0-\u20c0￥￡＄円元]|(?:[Kk]r|S?Fr|Rs|Rp|руб)\.?|zł|Kč|lei|RM|[Ee]uros?|"
    + _CODES.replace(" ", "|")
)
_AMOUNT = r"[-+−–]?[\d.,](?:[\d.,'’\s]*\d)?(?:[.,][-–])?|[-–]"
_MONEY = re.compile(
    rf"(?P<open>[-+−–(])?\s*(?:(?P<before>{SIGN})\s*)?(?P<inner>\()?(?P<amount>{_AMOUNT})"
    rf"(?P<shut>\))?(?:\s*(?P<after>{SIGN}))?(?P<close>\))?"
)
_WITH_POINTS = ("$", "US$", "USD", "£", "GBP")


def _style(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}([{group}{_SPACES}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    digits = rf"(?:\d+|{thousands}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−–]?(?:{digits})(?:[eE][-+−]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_SIGNS = {"−": "-", "–": "-"} | dict.fromkeys(_SPACES, "")
_PLAIN = {
    ".": str.maketrans(_SIGNS | {",": ""}),
    ",": str.maketrans(_SIGNS | {".": "", ",": "."}),
}
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return any(style.fullmatch(cell) for style in _STYLES.values())


def read_numbers(column: Column, sheet: Sheet, *, small: bool) -> tuple[NDArray[np.float64], Mask]:
    """The values, NaN where there is none, and which cells are ambiguous.

    `small` says that no value reaches a thousand, so that any mark is a decimal mark.
    """
    ambiguous = np.zeros(len(column.cells), dtype=bool)
    for decimal in ".,":
        values = _plain_numbers(column.cells, decimal)
        if values is not None and (small or not _may_hide_thousands(column, decimal)):
            return values, ambiguous

    cells = column.cells.tolist()
    values, shown = np.empty(len(cells)), set()
    for row, (cell, exact) in enumerate(zip(cells, column.exact.tolist(), strict=True)):
        if exact:
            values[row] = float(cell)
        elif _EITHER.fullmatch(cell):
            ambiguous[row] = True
        else:
            values[row], mark = _read(cell)
            shown.add(mark)
    shown.discard(None)
    rows = np.flatnonzero(ambiguous).tolist()
    for written in {cells[row][-4] for row in rows}:
        mark = written if small else _decimal_mark(written, shown, sheet)
        if not (mark or shown) and written == sheet.delimiter and _cannot_be_decimals(cells):
            mark = "."
        for row in (row for row in rows if mark and cells[row][-4] == written):
            values[row], ambiguous[row] = float(cells[row].translate(_PLAIN[mark or "."])), False
    values[ambiguous] = math.nan
    return values, ambiguous


def _plain_numbers(cells: Strings, mark: str) -> NDArray[np.float64] | None:
    """The quick way, for a column with one decimal mark and no thousands separators."""
    if mark == ",":
        if _holding(cells, ".").any() or not _holding(cells, ",").any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    with contextlib.suppress(ValueError), np.errstate(over="ignore"):
        values = cells.astype(np.float64)
        if not _holding(cells, "_").any():  # Python takes 1_000
            return values
    return None


def _may_hide_thousands(column: Column, mark: str) -> bool:
    """Whether there are cells like 1.234, and none like 1.5 to explain them."""
    marked = np.flatnonzero(_holding(column.cells, mark) & ~column.exact)
    return len(marked) > 0 and all(_EITHER.fullmatch(column.cells[row]) for row in marked)


def _holding(cells: Strings, sign: str) -> Mask:
    return np.strings.find(cells, sign) >= 0


def _read(cell: str) -> tuple[float, str | None]:
    """The value of a cell with one reading, and the decimal mark that it shows."""
    for mark, style in _STYLES.items():
        if style.fullmatch(cell):
            return float(cell.translate(_PLAIN[mark])), mark if "." in cell or "," in cell else None
    return math.nan, None


def _decimal_mark(written: str, shown: set[str | None], sheet: Sheet) -> str | None:
    """The decimal mark for cells with `written` before their last three digits, if it is clear."""
    if shown:
        return next(iter(shown)) if len(shown) == 1 else None
    cells = [cell for column in sheet.columns for cell in _marked_numbers(column)]
    marks = {_read(cell)[1] for cell in cells if not _EITHER.fullmatch(cell)}
    if written == "." and sheet.delimiter == ",":
        # Such a file seldom has decimal commas. Its "1,2" may as well be a list.
        return None if marks == {","} else "."
    if marks:
        return marks.pop() if len(marks) == 1 else None
    commas_about = sheet.delimiter == ";" or any("," in cell for cell in cells)
    return None if commas_about else "."


def _cannot_be_decimals(cells: list[str]) -> bool:
    """Whatever wrote 900 without decimals would not write 2.1 as 2,100."""
    return any(map(str.isdecimal, cells)) and any("," in c and c.endswith("0") for c in cells)


def _marked_numbers(column: Column) -> Iterable[str]:
    """A sample of the cells with a point or comma, if the column holds numbers."""
    cells = column.cells
    marked = _holding(cells, ".") | _holding(cells, ",")
    sample = cells[np.flatnonzero(marked & ~column.exact)[:_SAMPLE]].tolist()
    return sample if all(map(is_number, sample)) else ()


def is_money(cell: str) -> bool:
    return bool(_split(cell)[0])


def read_amounts(column: Column, sheet: Sheet) -> tuple[NDArray[np.float64], Mask, Mask]:
    """As `read_numbers`, with currency signs. The last mask marks other signs than the first."""
    sign = first_sign(column)
    if not sign:
        values, ambiguous = read_numbers(column, sheet, small=False)
        return values, ambiguous, np.zeros(len(values), dtype=bool)
    signs, bare = _without_signs(column)
    # Other columns of money show the decimal mark too.
    samples = [own.take(np.arange(min(_SAMPLE, len(own.cells)))) for own in sheet.columns]
    sheet = replace(sheet, columns=[_without_signs(own)[1] for own in samples])
    values, ambiguous = read_numbers(bare, sheet, small=False)
    cells = bare.cells.tolist()
    marks = {found[0] for cell in cells if (found := re.search(r"[.,](?!\d{3}\b)", cell))}
    if not marks and (sheet.delimiter == "," or (sign in _WITH_POINTS and sheet.delimiter != ";")):
        # Prices seldom have three decimals: $1,200 is 1200, and 1.200 € is in doubt.
        for row in np.flatnonzero(ambiguous & (np.strings.find(bare.cells, ",") >= 0)).tolist():
            values[row], ambiguous[row] = float(cells[row].replace(",", "")), False
        if sign not in _WITH_POINTS:
            dotted = np.array([bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", c)) for c in cells])
            ambiguous |= dotted & ~bare.exact & (np.abs(values) < 1000)
    foreign = np.array([own not in ("", sign) for own in signs])
    return np.where(ambiguous | foreign, np.nan, values), ambiguous, foreign


def first_sign(column: Column) -> str:
    """The currency sign of a column, as its first rows show it."""
    return next(filter(None, (_split(cell)[0] for cell in column.cells[:_SAMPLE].tolist())), "")


def _without_signs(column: Column) -> tuple[list[str], Column]:
    parts = [_split(cell) for cell in column.cells.tolist()]
    cells = np.array([number for _, number in parts], dtype=TEXT)
    return [sign for sign, _ in parts], Column(cells, column.exact)


def _split(cell: str) -> tuple[str, str]:
    """The currency sign and the number. A cell that is no sum of money has no sign."""
    found = _MONEY.fullmatch(cell) if len(cell) < 60 else None
    if not found or bool(found["before"]) == bool(found["after"]):
        return "", cell
    amount = re.sub(r"^[-–]$", "0", re.sub(r"[.,][-–]$", "", found["amount"]))
    lead = (found["open"] or "") + (found["inner"] or "")
    amount = re.sub(r"[(−–]", "-", lead + amount).removeprefix("+")
    if not is_number(amount) or cell.count("(") != cell.count(")"):
        return "", cell
    return found["before"] or found["after"], amount
