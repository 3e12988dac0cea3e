"""The LP format, as far as CPLEX, Gurobi, SCIP and HiGHS agree on it."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from coverlab.coverage.export.formats.flat import OBJECTIVE, FlatModel, number

# Gurobi takes a bare number in the objective for a variable's name. A variable that is fixed to 1
# means the same to every reader.
CONSTANT = "Constant"
_WIDTH = 100


def lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
    yield from (f"\\ {comment}" for comment in [title, *comments])
    yield "Maximize" if model.program.sense == "max" else "Minimize"
    yield from _wrapped(_objective(model))
    yield "Subject To"
    for name, terms, sign, side in model.constraints():
        yield from _wrapped(
            [f"{name}:", *itertools.starmap(_term, terms), f"{sign} {number(side)}"]
        )
    yield "Bounds"
    for name, lower, upper, _, binary in model.columns():
        if not binary:
            yield f" {number(lower)} <= {name} <= {number(upper).replace('inf', '+inf')}"
    if model.program.offset:
        yield f" {CONSTANT} = 1"
    general = model.program.integer & ~model.binary
    for section, marked in (("Binaries", model.binary), ("Generals", general)):
        if marked.any():
            yield section
            yield from _wrapped(itertools.compress(model.variables, marked))
    yield "End"


def _objective(model: FlatModel) -> Iterator[str]:
    """Costs of zero are written too, so that a solver numbers the variables as the model does."""
    yield f"{OBJECTIVE}:"
    yield from map(_term, model.program.cost.tolist(), model.variables)
    if model.program.offset:
        yield _term(model.program.offset, CONSTANT)
    if model.squares.nnz:
        yield "+ ["
        for value, first, second in model.products():
            yield _term(2 * value, f"{first}^2" if first == second else f"{first} * {second}")
        yield "] / 2"


def _term(value: float, name: str) -> str:
    size = "" if abs(value) == 1 else f"{number(abs(value))} "
    return f"{'-' if value < 0 else '+'} {size}{name}"


def _wrapped(parts: Iterable[str]) -> Iterator[str]:
    """Some readers limit the length of a line."""
    line = ""
    for part in parts:
        if line and len(line) + len(part) >= _WIDTH:
            yield line
            line = "  "
        line += f" {part}"
    yield line
