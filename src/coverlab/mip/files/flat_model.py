"""A model in the plain shape that all formats can state."""

import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from coverlab.core.errors import InputError
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.program import Values

OBJECTIVE = "objective"
# Gurobi takes a bare number in an LP file's objective for a variable's name. A variable that is
# fixed to 1 means the same to every reader.
CONSTANT = "Constant"
# Starts the name of a variable that bounds a sum of squares in a CIP file.
SQUARES_OF = "squares_of_"

# Solvers read this as infinite.
_INFINITE = 1e20

# CBC takes shorter names than the 255 characters of CPLEX and Gurobi, and some get an ending.
_LONGEST_NAME = 90
_ILLEGAL = re.compile(r"[^A-Za-z0-9_]")
# What an LP reader takes for a number or a keyword, and an MPS reader for a section or a vector.
_MISREAD = re.compile(
    r"\d|e[\de]|inf|nan|(e?|m(in|ax)(imi[sz]e|imum)?|st|subject|such|to|that|bounds?|free|end"
    r"|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos[12]?|lazy|user|pwlobj|constant"
    r"|name|objsense|rows|columns|rhs|ranges|bnd|marker|quadobj|q(c?matrix|section)|endata)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class FlatModel:
    """It has a variable and legal names, and each row is an equation or has one finite side.

    `squares` is upper triangular, with the coefficient of each product in the objective.
    """

    source: NamedModel
    program: Program
    variables: Sequence[str]
    rows: Rows
    row_names: Sequence[str]
    squares: Any

    @classmethod
    def of(cls, model: NamedModel) -> Self:
        program, names = model.program, model.variables
        if not names:  # the LP format cannot state a row or an objective without a variable
            program = Program(program.sense, [0], program.rows, upper=0, offset=program.offset)
            names = ["unused"]
        width, taken = len(names), {OBJECTIVE}
        rows = Rows.stack(program.rows or [Rows(np.zeros((0, width)))], width)
        given = (width, width) if model.squares is None or not model.variables else model.squares
        square = sparse.csr_array(given, dtype=np.float64)
        squares = sparse.csr_array(sparse.triu(square) + sparse.triu(square.T, 1))
        squares.eliminate_zeros()
        _check_numbers(program, rows, squares.data)
        variables = _legal_names(names, taken)
        rows, row_names = _one_sided(rows, model.rows)
        return cls(model, program, variables, rows, _legal_names(row_names, taken), squares)

    @functools.cached_property
    def binary(self) -> np.ndarray:
        return self.program.integer & (self.program.lower == 0) & (self.program.upper == 1)

    def sizes(self) -> dict[str, int]:
        return {
            "variables": len(self.variables),
            "integers": int(self.program.integer.sum()),
            "constraints": len(self.rows) + len(self.source.exponentials),
            "nonzeros": int(self.rows.matrix.nnz),
        }

    def columns(self) -> Iterator[tuple[str, float, float, bool, bool]]:
        """Each variable's name and bounds, and whether it is integer and binary."""
        own = (self.program.lower, self.program.upper, self.program.integer, self.binary)
        return zip(self.variables, *(each.tolist() for each in own), strict=True)

    def constraints(self) -> Iterator[tuple[str, list[tuple[float, str]], str, float]]:
        """Each row's name, terms, relation and side. An empty row gets a term of zero."""
        for name, (columns, values, lower, upper) in zip(self.row_names, self.rows, strict=True):
            terms = list(zip(values, map(self.variables.__getitem__, columns), strict=True))
            yield name, terms or [(0.0, self.variables[0])], *relation(lower, upper)

    def products(self) -> Iterable[tuple[float, str, str]]:
        own = self.squares.tocoo()
        entries = zip(own.data.tolist(), own.row.tolist(), own.col.tolist(), strict=True)
        return ((value, self.variables[i], self.variables[j]) for value, i, j in entries)

    def largest_products(self) -> Values:
        """How large each of the products can get, as far as its variables have bounds."""
        bounds = np.abs([self.program.lower, self.program.upper])
        reach, own = np.where(np.isfinite(bounds), bounds, 0).max(axis=0), self.squares.tocoo()
        return np.abs(own.data) * reach[own.row] * reach[own.col]


def relation(lower: float, upper: float) -> tuple[str, float]:
    if lower == upper:
        return "=", lower
    return ("<=", upper) if lower == -np.inf else (">=", lower)


def _one_sided(rows: Rows, names: Sequence[str]) -> tuple[Rows, list[str]]:
    """Solvers disagree on how an LP file states a range, so it becomes two rows."""
    below, above = np.isfinite(rows.lower), np.isfinite(rows.upper)
    ranged = below & above & (rows.lower != rows.upper)
    kept, again = np.flatnonzero(below | above), np.flatnonzero(ranged)
    matrix = rows.matrix[np.append(kept, again)]
    matrix.eliminate_zeros()
    lower = np.append(rows.lower[kept], np.full(len(again), -np.inf))
    upper = np.append(np.where(ranged, np.inf, rows.upper)[kept], rows.upper[again])
    new = [names[row] for row in kept.tolist()] + [f"{names[row]}_upper" for row in again.tolist()]
    return Rows(matrix, lower, upper), new


def _check_numbers(program: Program, rows: Rows, squares: Values) -> None:
    lower, upper = np.append(program.lower, rows.lower), np.append(program.upper, rows.upper)
    sides = lower[lower != -np.inf], upper[upper != np.inf]
    offset = np.array([program.offset])
    for numbers in (program.cost, offset, rows.matrix.data, 2 * squares, *sides):
        if (beyond := ~(np.abs(numbers) < _INFINITE)).any():
            raise InputError(
                f"The model contains the number {numbers[beyond][0]:g}, and solvers accept only "
                f"numbers below {_INFINITE:g}. Give the costs or the weights in a larger unit."
            )


def _legal_names(names: Iterable[str], taken: set[str]) -> list[str]:
    """Names that differ from each other and from those in `taken`, to which they are added."""
    legal = []
    for position, given in enumerate(names):
        name = _ILLEGAL.sub("_", str(given))[:_LONGEST_NAME]
        if _MISREAD.match(name):
            name = f"x_{name}"
        while name in taken:
            name = f"{name}_{position}"
        taken.add(name)
        legal.append(name)
    return legal
