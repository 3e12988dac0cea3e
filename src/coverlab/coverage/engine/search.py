"""What the searches for maximal and for set covering have in common, and their side constraints."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import sparse

from coverlab.core.context import SolverValue
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Mask
from coverlab.coverage.engine.params import Tuning
from coverlab.coverage.engine.relaxation import Prices
from coverlab.mip import Program, Rows
from coverlab.mip.lazy import Separate


class Search(ABC):
    """A minimisation over choices of columns. `cover` shrinks as columns are ruled out.

    `budget` is None where every row must be met. `linear` says that `program` alone is exact.
    """

    budget: float | None = None
    linear = True
    scip_settings: ClassVar[Mapping[str, SolverValue]]

    def __init__(self, cover: Cover, incumbent: Incumbent, tuning: Tuning) -> None:
        self.cover, self.incumbent, self.tuning = cover, incumbent, tuning
        self.context = incumbent.context

    @property
    def best(self) -> Columns:
        """The best choice so far, as far as its columns are still here."""
        return self.cover.columns_of(self.incumbent.labels)

    @property
    @abstractmethod
    def amounts(self) -> Floats:
        """The weights or costs that the objective adds up."""

    @abstractmethod
    def reduce(self) -> None:
        """Shrinks the cover, and proves what is then plain to see."""

    @abstractmethod
    def offer(self, chosen: Columns) -> None:
        """Passes a choice on to the incumbent, if it is feasible."""

    @abstractmethod
    def complete(self, start: Columns) -> None:
        """Offers a quick choice that begins with those of the columns that fit."""

    @abstractmethod
    def improve(self, work: float, prices: Prices) -> None:
        """Searches for a better choice. Each call goes on from where the last ended."""

    @abstractmethod
    def program(self, factor: float = 1.0) -> Program:
        """The model, with its objective times `factor`. The columns are its first variables."""

    def lazy_rows(self) -> Separate | None:
        """What makes `program` exact, where it is not, or where a solver's tolerances matter."""
        return None

    def viable(self, prices: Prices) -> Mask:
        """Marks the columns that a better choice may have."""
        return prices.floors < self.incumbent.cutoff

    def round(self, usage: Floats) -> None:
        """Completes the columns that a fractional choice uses most."""
        used = np.flatnonzero(usage > 0.3)
        self.complete(used[np.argsort(-usage[used], kind="stable")])


def group_rows(cover: Cover) -> Rows:
    """The room of the groups, and the limits of the kinds."""
    return Rows.stack([rows for rows, _ in limit_blocks(cover)], len(cover.labels))


def limit_blocks(cover: Cover) -> Iterator[tuple[Rows, Columns]]:
    """The rows of the groups that can overflow, then of the kinds, with a column of each row."""
    width = len(cover.labels)
    for marked, numbers, most in (
        (cover.crowded, cover.groups, np.full(width, cover.room)),
        (cover.limited, cover.kinds, cover.limits[cover.kinds]),
    ):
        columns = np.flatnonzero(marked)
        _, first, row = np.unique(numbers[columns], return_index=True, return_inverse=True)
        members = sparse.csr_array((np.ones(len(row)), (row, columns)), (len(first), width))
        yield Rows(members, upper=most[columns[first]]), columns[first]
