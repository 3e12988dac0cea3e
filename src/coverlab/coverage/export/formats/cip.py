"""SCIP's own format, which holds any constraint but only a linear objective."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from coverlab.coverage.export.formats.flat import FlatModel, number

SQUARES_OF = "squares_of_"
_LARGEST_SUM = 1e4


def lines(model: FlatModel, title: str, comments: Sequence[str]) -> Iterator[str]:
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
        bounds = f"[{number(lower)},{number(upper).replace('inf', '+inf')}]"
        yield f"  [{kind}] <{name}>: obj={number(cost)}, original bounds={bounds}"
    for name, (unit, _) in sums.items():
        yield f"  [continuous] <{name}>: obj={number(unit)}, original bounds=[-inf,+inf]"
    yield "CONSTRAINTS"
    for name, terms, sign, side in model.constraints():
        total = " ".join(f"{_signed(value)}<{variable}>" for value, variable in terms)
        yield f"  [linear] <{name}>: {total} {'==' if sign == '=' else sign} {number(side)};"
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
    np.maximum.at(largest, of_product, model.largest_products() / _LARGEST_SUM)
    units = (2.0 ** np.ceil(np.log2(largest))).tolist()
    names: dict[int, str] = {}
    terms: dict[int, list[str]] = {}
    for own, (value, first, second) in zip(of_product.tolist(), model.products(), strict=True):
        product = f"<{first}>^2" if first == second else f"<{first}>*<{second}>"
        names.setdefault(own, SQUARES_OF + first)
        terms.setdefault(own, []).append(f"{_signed(value / units[own])}*{product}")
    return {name: (units[own], "".join(terms[own])) for own, name in names.items()}


def _signed(value: float) -> str:
    return number(value) if value < 0 else f"+{number(value)}"
