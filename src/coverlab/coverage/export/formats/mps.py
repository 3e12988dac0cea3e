"""Free MPS, with the sections OBJSENSE and QUADOBJ."""

import math
from collections.abc import Iterator, Sequence

from coverlab.coverage.export.formats.flat import OBJECTIVE, FlatModel, number, relation

_KINDS = {"=": "E", "<=": "L", ">=": "G"}


def lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
    yield from (f"* {comment}" for comment in comments)
    yield f"NAME {title}"
    if model.program.sense == "max":
        yield "* This is a maximisation. CBC ignores the next section, so give it an LP file."
        yield from ("OBJSENSE", "    MAX")
    sides = list(map(relation, model.rows.lower.tolist(), model.rows.upper.tolist()))
    yield from ("ROWS", f" N {OBJECTIVE}")
    for name, (sign, _) in zip(model.row_names, sides, strict=True):
        yield f" {_KINDS[sign]} {name}"
    yield "COLUMNS"
    yield from _columns(model)
    yield "RHS"
    if model.program.offset:
        yield f" RHS {OBJECTIVE} {number(-model.program.offset)}"
    for name, (_, side) in zip(model.row_names, sides, strict=True):
        if side:
            yield f" RHS {name} {number(side)}"
    yield "BOUNDS"
    yield from _bounds(model)
    if model.squares.nnz:
        yield "QUADOBJ"  # one triangle of the Q in xᵀQx / 2
        for value, first, second in model.products():
            yield f" {first} {second} {number(2 * value if first == second else value)}"
    yield "ENDATA"


def _columns(model: FlatModel) -> Iterator[str]:
    matrix, marked = model.rows.matrix.tocsc(), False
    starts, costs = matrix.indptr.tolist(), model.program.cost.tolist()
    for column, (name, _, _, integer, _) in enumerate(model.columns()):
        if integer != marked:
            yield f" MARKER 'MARKER' '{'INTORG' if integer else 'INTEND'}'"
            marked = integer
        span = slice(starts[column], starts[column + 1])
        if costs[column] or span.start == span.stop:
            yield f" {name} {OBJECTIVE} {number(costs[column])}"
        for row, value in zip(
            matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True
        ):
            yield f" {name} {model.row_names[row]} {number(value)}"
    if marked:
        yield " MARKER 'MARKER' 'INTEND'"


def _bounds(model: FlatModel) -> Iterator[str]:
    """An upper bound is always stated, since readers differ on an integer's default."""
    for name, lower, upper, _, binary in model.columns():
        if binary:
            yield f" BV BND {name}"
        elif lower == upper:
            yield f" FX BND {name} {number(lower)}"
        elif (lower, upper) == (-math.inf, math.inf):
            yield f" FR BND {name}"
        else:
            if lower:
                yield f" MI BND {name}" if lower == -math.inf else f" LO BND {name} {number(lower)}"
            yield f" PL BND {name}" if upper == math.inf else f" UP BND {name} {number(upper)}"
