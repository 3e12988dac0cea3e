"""Where the rows of an instance stand in the user's file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MOST_NAMED = 20


@dataclass(frozen=True)
class Origin:
    """`rows` are 0-based positions among the file's rows, and `lines` the numbers people see."""

    file: str
    unit: str
    rows: NDArray[np.int64]
    lines: NDArray[np.int64]
    notes: Sequence[str] = ()
    read_as: Sequence[str] = ()

    def name_rows(self, marked: NDArray[np.bool_], ids: Sequence[str] | None = None) -> str:
        """The marked rows by their ids, or else as "lines 3, 7, 9"."""
        found = np.flatnonzero(marked)
        # The samples of a polygon share its line and its id.
        is_new = np.diff(self.lines[found], prepend=-1) != 0
        if ids and not is_new.all():
            own = np.array(ids, dtype=object)[found]
            is_new[1:] |= own[1:] != own[:-1]
        found = found[is_new]
        rows, total = found[:_MOST_NAMED].tolist(), len(found)
        if ids:
            names = [repr(ids[r][:60]) if ids[r] else f"{self.unit} {self.lines[r]}" for r in rows]
            return some(names, _MOST_NAMED, total)
        lines = some([str(self.lines[row]) for row in rows], _MOST_NAMED, total)
        return f"{self.unit}{'s' * (total > 1)} {lines}"


def some(names: Sequence[str], most: int, total: int | None = None) -> str:
    """A list for a message: "a, b, c and 7 more"."""
    shown = names[:most]
    more = (total or len(names)) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
