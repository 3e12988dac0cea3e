"""Sums of money: $10, 10 €, -£1,200.50, R$ 1.234,50, and the accountant's ($5) and "$ -"."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.tables.decimals import is_number, read_numbers
from coverlab.inputs.tables.sheet import TEXT, Column, Mask, Sheet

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
_SAMPLE = 1000


@dataclass(frozen=True)
class Amounts:
    """`values` are NaN where there is none. `foreign` marks other signs than the first, `sign`."""

    values: NDArray[np.float64]
    ambiguous: Mask
    foreign: Mask
    sign: str = ""


def is_money(cell: str) -> bool:
    return bool(_split(cell)[0])


def read_amounts(column: Column, sheet: Sheet) -> Amounts:
    """The column as numbers, which may have a currency sign."""
    sign = first_sign(column)
    if not sign:
        values, ambiguous = read_numbers(column, sheet, small=False)
        return Amounts(values, ambiguous, np.zeros(len(values), dtype=bool))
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
    return Amounts(np.where(ambiguous | foreign, np.nan, values), ambiguous, foreign, sign)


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
