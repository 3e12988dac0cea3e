"""Set-covering files in the two layouts of Beasley's OR-Library.

Both start with the numbers of rows and columns, count from 1, and break lines anywhere. By `rows`,
all the columns' costs follow, and then for each row a count and its columns. By `columns`, each
column has its cost, a count and its rows.
"""

import functools
import re
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.inputs.files import InputFile, decode, without_gzip
from coverlab.inputs.maps.systems import Floats

Layout = Literal["rows", "columns"]
Integers = NDArray[np.int64]

_MOST = 10**7
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


@dataclass(frozen=True)
class Sets:
    """Column `column[e]` covers row `row[e]`. Both count from 0, and no pair comes twice."""

    n_rows: int
    costs: Floats
    row: Integers
    column: Integers
    layout: Layout


class _Misfit(Exception):
    """The numbers do not fit a layout, from the one at `position` on."""

    def __init__(self, position: int, cause: str) -> None:
        self.position, self.cause = position, cause


@functools.lru_cache(maxsize=2)
def read_sets(file: InputFile, layout: Layout | None = None) -> Sets:
    """Without a `layout`, the one that fits."""
    text = decode(without_gzip(file.data, file.name), file.name)
    numbers = _numbers(text, file.name)
    sizes = numbers[:2]
    if len(sizes) < 2 or (sizes % 1).any() or not ((sizes >= 1) & (sizes <= _MOST)).all():
        raise InputError(
            f"{file.name} is not a set-covering file. It must start with the numbers of rows and "
            f"of columns, each from 1 to {_MOST:,}."
        )
    readings, faults = [], []
    for own in (layout,) if layout else ("rows", "columns"):
        try:
            readings.append(_read(numbers, own))
        except _Misfit as misfit:
            faults.append(
                f"When read as a list of {own}, {_place(text, misfit.position)}{misfit.cause}."
            )
    if not readings:
        raise InputError(
            f"{file.name} is damaged, or is not a set-covering file. {' '.join(faults)}"
        )
    first, last = readings[0], readings[-1]
    parts = ("costs", "row", "column")
    if not all(np.array_equal(getattr(first, part), getattr(last, part)) for part in parts):
        raise InputError(
            f"{file.name} fits both layouts of the OR-Library. Set problem.sets_layout=rows if it "
            "lists each row's columns, or problem.sets_layout=columns if it lists each column's "
            "rows."
        )
    return first


def _numbers(text: str, name: str) -> Floats:
    words = text.split()
    if re.search(r"[^0-9\s]|[0-9]{100}", text):
        for position, word in enumerate(words):
            if len(word) >= 100 or not _NUMBER.fullmatch(word):
                raise InputError(
                    f"{name} is damaged, or is not a set-covering file: "
                    f"{_place(text, position)}{word[:40]!r} is not a number."
                )
    return np.array(words, dtype=np.float64)


def _place(text: str, position: int) -> str:
    word = next(islice(re.finditer(r"\S+", text), position, None), None)
    return f"line {text.count(chr(10), 0, word.start()) + 1}: " if word else ""


def _read(numbers: Floats, layout: Layout) -> Sets:
    n_rows, n_columns = int(numbers[0]), int(numbers[1])
    if layout == "rows":
        _, row, column = _lists(numbers, 2 + n_columns, 0, (n_rows, "row"), (n_columns, "column"))
        priced = np.arange(2, 2 + n_columns)
    else:
        heads, column, row = _lists(numbers, 2, 1, (n_columns, "column"), (n_rows, "row"))
        priced = heads - 1
    costs = numbers[priced]
    if len(wrong := priced[(costs < 0) | (costs > 1e15)]):
        raise _Misfit(wrong[0], f"the cost {numbers[wrong[0]]:g} is negative or above 1e15")
    column, row = np.divmod(np.unique(column * n_rows + row), n_rows)
    return Sets(n_rows, costs, row, column, layout)


def _lists(
    numbers: Floats, start: int, gap: int, owners: tuple[int, str], items: tuple[int, str]
) -> tuple[Integers, Integers, Integers]:
    """Reads lists that each have `gap` other numbers, a count and the items.

    Returns the positions of the counts, and the owner and the item of each entry.
    """
    (n_owners, owner), (n_items, item), heads, at = owners, items, [], start
    for number in range(1, n_owners + 1):
        at += gap
        size = numbers.item(at) if at < len(numbers) else 0
        if size % 1 or not 0 <= size <= n_items:
            raise _Misfit(at, f"{owner} {number:,} cannot have {size:g} of {n_items:,} {item}s")
        heads.append(at)
        at += int(size) + 1
        if at > len(numbers):
            raise _Misfit(at, f"it ends before {owner} {number:,} of {n_owners:,} is complete")
    if at < len(numbers):
        raise _Misfit(at, f"more numbers follow the last {owner}")
    sizes = numbers[heads].astype(np.int64)
    own = np.repeat(np.arange(n_owners), sizes)
    places = np.arange(len(own)) + (np.array(heads) + 1 - np.cumsum(sizes) + sizes)[own]
    listed = numbers[places]
    if len(wrong := places[(listed % 1 != 0) | (listed < 1) | (listed > n_items)]):
        cause = f"there is no {item} {numbers[wrong[0]]:g}, as they run from 1 to {n_items:,}"
        raise _Misfit(wrong[0], cause)
    return np.array(heads), own, listed.astype(np.int64) - 1
