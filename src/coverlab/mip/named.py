"""A family's whole model with names, as `coverlab export` writes it for other solvers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coverlab.core.context import Placement
from coverlab.mip.program import Program, Values


@dataclass(frozen=True)
class NamedModel:
    """A model that needs no lazy rows, and whose optimum is the evaluator's best objective.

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
