"""Writes a model as MPS, LP or CIP.

The writers are our own, because SCIP's and HiGHS's round each number to 15 digits.
"""

import gzip
import itertools
import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from coverlab.mip.files.flat_model import CONSTANT, OBJECTIVE, SQUARES_OF, FlatModel, relation

# Solvers drop a smaller coefficient, HiGHS refuses a larger one, and a smaller cost is overlooked.
_SMALLEST, _LARGEST, _LEAST_COST = 1e-9, 1e15, 1e-6
_LARGEST_SQUARE = 1e7
_COMMENT_WIDTH = 96

_MPS_ROW_KINDS = {"=": "E", "<=": "L", ">=": "G"}
_LP_WIDTH = 100
_LARGEST_CIP_SUM = 1e4


def write_model(
    model: FlatModel, path: Path, format: str, title: str, comments: Iterable[str] = ()
) -> list[str]:
    """`format` is mps, lp or cip, with or without .gz. Returns notes on what solvers may do.

    Only CIP has the model's exponential constraints.
    """
    kind = format.removesuffix(".gz")
    write = {"mps": _mps_lines, "lp": _lp_lines, "cip": _cip_lines}[kind]
    lines = write(model, title, list(_comment_lines([*comments, *model.source.legend])))
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if kind != format:  # with no name and no time in it, equal models give equal bytes
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        while block := list(itertools.islice(lines, 10_000)):
            file.write("\n".join([*block, ""]).encode("ascii"))
    return list(_cautions(model, kind))


def _comment_lines(comments: Iterable[str]) -> Iterator[str]:
    """Short lines of printable ASCII, whatever the user's names hold."""
    for text in comments:
        plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
        yield from textwrap.wrap(plain, _COMMENT_WIDTH, break_on_hyphens=False)


def _cautions(model: FlatModel, kind: str) -> Iterator[str]:
    if model.squares.nnz and kind != "cip":
        yield (
            "The objective is quadratic. SCIP, Gurobi and CPLEX can solve this model, and HiGHS "
            "cannot."
        )
        if model.largest_products().max() > _LARGEST_SQUARE:
            yield (
                "The quadratic terms are so large that SCIP may fail on them. A .cip file scales "
                "them."
            )
    costs = np.abs(np.append(model.program.cost, model.squares.data))
    if ((costs > 0) & (costs <= _LEAST_COST)).any():
        yield (
            f"The objective has coefficients of {_LEAST_COST:g} or less. A solver may overlook "
            "them, and report a different optimum from the one that coverlab proves."
        )
    entries = np.abs(model.rows.matrix.data)
    if (entries <= _SMALLEST).any():
        yield f"The constraints have coefficients of {_SMALLEST:g} or less, which solvers may drop."
    if max(entries.max(initial=0), costs.max()) >= _LARGEST:
        yield f"The model has coefficients of {_LARGEST:g} or more, which a solver may refuse."


def _number(value: float) -> str:
    """The fewest digits that read back as the same double."""
    return repr(value + 0.0).removesuffix(".0")


def _mps_lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
    """Free MPS, with the sections OBJSENSE and QUADOBJ."""
    yield from (f"* {comment}" for comment in comments)
    yield f"NAME {title}"
    if model.program.sense == "max":
        yield "* This is a maximisation. CBC ignores the next section, so give it an LP file."
        yield from ("OBJSENSE", "    MAX")
    sides = list(map(relation, model.rows.lower.tolist(), model.rows.upper.tolist()))
    yield from ("ROWS", f" N {OBJECTIVE}")
    for name, (sign, _) in zip(model.row_names, sides, strict=True):
        yield f" {_MPS_ROW_KINDS[sign]} {name}"
    yield "COLUMNS"
    yield from _mps_columns(model)
    yield "RHS"
    if model.program.offset:
        yield f" RHS {OBJECTIVE} {_number(-model.program.offset)}"
    for name, (_, side) in zip(model.row_names, sides, strict=True):
        if side:
            yield f" RHS {name} {_number(side)}"
    yield "BOUNDS"
    yield from _mps_bounds(model)
    if model.squares.nnz:
        yield "QUADOBJ"  # one triangle of the Q in xᵀQx / 2
        for value, first, second in model.products():
            yield f" {first} {second} {_number(2 * value if first == second else value)}"
    yield "ENDATA"


def _mps_columns(model: FlatModel) -> Iterator[str]:
    matrix, marked = model.rows.matrix.tocsc(), False
    starts, costs = matrix.indptr.tolist(), model.program.cost.tolist()
    for column, (name, _, _, integer, _) in enumerate(model.columns()):
        if integer != marked:
            yield f" MARKER 'MARKER' '{'INTORG' if integer else 'INTEND'}'"
            marked = integer
        span = slice(starts[column], starts[column + 1])
        if costs[column] or span.start == span.stop:
            yield f" {name} {OBJECTIVE} {_number(costs[column])}"
        for row, value in zip(
            matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True
        ):
            yield f" {name} {model.row_names[row]} {_number(value)}"
    if marked:
        yield " MARKER 'MARKER' 'INTEND'"


def _mps_bounds(model: FlatModel) -> Iterator[str]:
    """An upper bound is always stated, since readers differ on an integer's default."""
    for name, lower, upper, _, binary in model.columns():
        if binary:
            yield f" BV BND {name}"
        elif lower == upper:
            yield f" FX BND {name} {_number(lower)}"
        elif (lower, upper) == (-math.inf, math.inf):
            yield f" FR BND {name}"
        else:
            if lower:
                yield (
                    f" MI BND {name}" if lower == -math.inf else f" LO BND {name} {_number(lower)}"
                )
            yield f" PL BND {name}" if upper == math.inf else f" UP BND {name} {_number(upper)}"


def _lp_lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
    """The LP format, as far as CPLEX, Gurobi, SCIP and HiGHS agree on it."""
    yield from (f"\\ {comment}" for comment in [title, *comments])
    yield "Maximize" if model.program.sense == "max" else "Minimize"
    yield from _wrapped(_lp_objective(model))
    yield "Subject To"
    for name, terms, sign, side in model.constraints():
        yield from _wrapped(
            [f"{name}:", *itertools.starmap(_lp_term, terms), f"{sign} {_number(side)}"]
        )
    yield "Bounds"
    for name, lower, upper, _, binary in model.columns():
        if not binary:
            yield f" {_number(lower)} <= {name} <= {_number(upper).replace('inf', '+inf')}"
    if model.program.offset:
        yield f" {CONSTANT} = 1"
    general = model.program.integer & ~model.binary
    for section, marked in (("Binaries", model.binary), ("Generals", general)):
        if marked.any():
            yield section
            yield from _wrapped(itertools.compress(model.variables, marked))
    yield "End"


def _lp_objective(model: FlatModel) -> Iterator[str]:
    """Costs of zero are written too, so that a solver numbers the variables as the model does."""
    yield f"{OBJECTIVE}:"
    yield from map(_lp_term, model.program.cost.tolist(), model.variables)
    if model.program.offset:
        yield _lp_term(model.program.offset, CONSTANT)
    if model.squares.nnz:
        yield "+ ["
        for value, first, second in model.products():
            yield _lp_term(2 * value, f"{first}^2" if first == second else f"{first} * {second}")
        yield "] / 2"


def _lp_term(value: float, name: str) -> str:
    size = "" if abs(value) == 1 else f"{_number(abs(value))} "
    return f"{'-' if value < 0 else '+'} {size}{name}"


def _wrapped(parts: Iterable[str]) -> Iterator[str]:
    """Some readers limit the length of a line."""
    line = ""
    for part in parts:
        if line and len(line) + len(part) >= _LP_WIDTH:
            yield line
            line = "  "
        line += f" {part}"
    yield line


def _cip_lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
    """SCIP's own format, which holds any constraint but only a linear objective."""
    program, names, sums = model.program, model.variables, _sums_of_squares(model)
    yield from (f"# {comment}" for comment in comments)
    yield from ("STATISTICS", f"  Problem name     : {title}", "OBJECTIVE")
    yield f"  Sense            : {program.sense}imize"
    if program.offset:
        yield f"  Offset           : {_signed(program.offset)}"
    yield "VARIABLES"
    for cost, column in zip(program.cost.tolist(), model.columns(), strict=True):
        name, lower, upper, integer, binary = column
        kind = "binary" if binary else "integer" if integer else "continuous"
        bounds = f"[{_number(lower)},{_number(upper).replace('inf', '+inf')}]"
        yield f"  [{kind}] <{name}>: obj={_number(cost)}, original bounds={bounds}"
    for name, (unit, _) in sums.items():
        yield f"  [continuous] <{name}>: obj={_number(unit)}, original bounds=[-inf,+inf]"
    yield "CONSTRAINTS"
    for name, terms, sign, side in model.constraints():
        total = " ".join(f"{_signed(value)}<{variable}>" for value, variable in terms)
        yield f"  [linear] <{name}>: {total} {'==' if sign == '=' else sign} {_number(side)};"
    sign = "<=" if program.sense == "min" else ">="
    for name, (_, products) in sums.items():
        yield f"  [nonlinear] <define_{name}>: {products}-<{name}> {sign} 0;"
    for a, b in model.source.exponentials:
        yield f"  [nonlinear] <define_{names[a]}>: <{names[a]}>-exp(-<{names[b]}>) >= 0;"
    yield "END"


def _sums_of_squares(model: FlatModel) -> dict[str, tuple[float, str]]:
    """For each independent part, a variable that bounds it, with its unit and the sum in that unit.

    With one variable for all parts SCIP is far slower, and on large sums its LPs fail.
    """
    if not model.squares.nnz:
        return {}
    parts, part = connected_components(model.squares, directed=False)
    of_product, largest = part[model.squares.tocoo().row], np.ones(parts)
    np.maximum.at(largest, of_product, model.largest_products() / _LARGEST_CIP_SUM)
    units = (2.0 ** np.ceil(np.log2(largest))).tolist()
    names: dict[int, str] = {}
    terms: dict[int, list[str]] = {}
    for own, (value, first, second) in zip(of_product.tolist(), model.products(), strict=True):
        product = f"<{first}>^2" if first == second else f"<{first}>*<{second}>"
        names.setdefault(own, SQUARES_OF + first)
        terms.setdefault(own, []).append(f"{_signed(value / units[own])}*{product}")
    return {name: (units[own], "".join(terms[own])) for own, name in names.items()}


def _signed(value: float) -> str:
    return _number(value) if value < 0 else f"+{_number(value)}"
