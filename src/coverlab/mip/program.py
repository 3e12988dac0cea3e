"""A mixed-integer linear program as arrays, so that one model serves several solvers.

`Program` is what a solver takes and `MipResult` what it gives back. `NamedModel` adds the names
that a model file needs.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from coverlab.core.context import Context, OutOfTime, Sense, Stop, Stopped
from coverlab.core.placement import Placement

Values = NDArray[np.float64]
OnSolution = Callable[[Values], object]
OnBound = Callable[[float], object]


class Rows:
    """The constraints lower ≤ matrix · x ≤ upper. Missing trailing columns are zero."""

    def __init__(self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.matrix = sparse.csr_array(matrix, dtype=np.float64)
        self.matrix.sum_duplicates()
        self.lower = _spread(lower, len(self))
        self.upper = _spread(upper, len(self))

    @classmethod
    def stack(cls, blocks: Sequence["Rows"], columns: int) -> "Rows":
        """The blocks one below the other, each widened to `columns`."""
        matrices = [
            sparse.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], columns))
            for m in (block.matrix for block in blocks)
        ]
        return cls(
            sparse.vstack(matrices, format="csr"),
            np.concatenate([block.lower for block in blocks]),
            np.concatenate([block.upper for block in blocks]),
        )

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __iter__(self) -> Iterator[tuple[list[int], list[float], float, float]]:
        """Each row as (columns, coefficients, lower, upper)."""
        starts = self.matrix.indptr.tolist()
        sides = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        for row, (lower, upper) in enumerate(sides):
            span = slice(starts[row], starts[row + 1])
            yield self.matrix.indices[span].tolist(), self.matrix.data[span].tolist(), lower, upper

    def violated(self, values: Values, tolerance: float) -> "Rows":
        """The rows that `values` breaks, by SCIP's relative measure."""
        activity = self.matrix @ values[: self.matrix.shape[1]]
        nearest = np.clip(activity, self.lower, self.upper)
        scale = np.maximum(1.0, np.maximum(np.abs(activity), np.abs(nearest)))
        broken = np.flatnonzero(np.abs(activity - nearest) > tolerance * scale)
        return Rows(self.matrix[broken], self.lower[broken], self.upper[broken])


class Program:
    """Optimise cost · x + offset within the rows and lower ≤ x ≤ upper. Binary by default."""

    def __init__(
        self,
        sense: Sense,
        cost: ArrayLike,
        rows: Sequence[Rows] = (),
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        integer: ArrayLike = True,
        offset: float = 0.0,
    ) -> None:
        self.sense = sense
        self.cost = np.asarray(cost, dtype=np.float64)
        self.rows = list(rows)
        self.lower = _spread(lower, len(self.cost))
        self.upper = _spread(upper, len(self.cost))
        self.integer = _spread(integer, len(self.cost)).astype(bool)
        self.offset = float(offset)


@dataclass(frozen=True)
class NamedModel:
    """A family's whole model with names, as `coverlab export` writes it for other solvers.

    It needs no lazy rows, and its optimum is the evaluator's best objective.

    - `variables` and `rows` are the names of the program's columns and rows, in their order.
    - `placement(values)` gives the sensors of a solution. Its integer variables are whole.
    - `squares` is a matrix Q, which adds xᵀQx to the objective.
    - `exponentials` are pairs of columns (a, b), each for a constraint xₐ ≥ exp(−x_b).
    - `legend` has lines that explain the names in the file, and `notes` are shown to the user.
    - `linear()` gives a linear model with the same optimum, if this one is not linear.
    """

    program: Program
    variables: Sequence[str]
    rows: Sequence[str]
    placement: Callable[[Values], Placement]
    squares: Any = None
    exponentials: Sequence[tuple[int, int]] = ()
    legend: Sequence[str] = ()
    notes: Sequence[str] = ()
    linear: Callable[[], "NamedModel"] | None = None

    def __post_init__(self) -> None:
        columns, rows = len(self.program.cost), sum(map(len, self.program.rows))
        if (len(self.variables), len(self.rows)) != (columns, rows):
            raise ValueError(
                f"The program has {columns} variables and {rows} rows, but there are "
                f"{len(self.variables)} and {len(self.rows)} names for them."
            )
        if self.squares is not None and self.squares.shape != (columns, columns):
            raise ValueError("The matrix of squares needs a row and a column for each variable.")


def numbered(pattern: str, *numbers: Iterable[int]) -> list[str]:
    """Names such as place_s4_k1, from "place_s{}_k{}" and a sequence for each pair of braces."""
    columns = (np.asarray(each).tolist() for each in numbers)
    return [pattern.format(*own) for own in zip(*columns, strict=True)]


@dataclass(frozen=True)
class MipResult:
    """Why a solver stopped, its best solution, and its bound in the program's own terms."""

    stop: Stop
    values: Values | None
    bound: float | None

    def tell(self, on_solution: OnSolution | None, on_bound: OnBound | None) -> None:
        if on_solution and self.values is not None:
            on_solution(self.values)
        if on_bound and self.bound is not None:
            on_bound(self.bound)


def require_proof(result: MipResult, proved: bool) -> None:
    """Ends the method if a limit stopped the solver short of a proof. What it reported is kept."""
    if proved:
        return
    if result.stop == "memory_limit":
        raise MemoryError("The solver reached limits.memory.")
    if result.stop == "time_limit":
        raise OutOfTime
    raise Stopped("A limit in solver.params, such as the number of nodes, stopped SCIP.")


Solver = Callable[[Context, Program, OnSolution, OnBound], MipResult]


def _spread(value: ArrayLike, length: int) -> Values:
    return np.broadcast_to(np.asarray(value, dtype=np.float64), (length,))
