"""SCIP's own format, which holds any constraint but only a linear objective."""

from collections.abc import Iterator, Sequence

from scipy.sparse.csgraph import connected_components

from coverlab.exchange.formats.flat import FlatModel, number

SQUARES_OF = "squares_of_"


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
    for name in sums:
        yield f"  [continuous] <{name}>: obj=1, original bounds=[-inf,+inf]"
    yield "CONSTRAINTS"
    for name, terms, sign, side in model.constraints():
        total = " ".join(f"{_signed(value)}<{variable}>" for value, variable in terms)
        yield f"  [linear] <{name}>: {total} {'==' if sign == '=' else sign} {number(side)};"
    sign = "<=" if program.sense == "min" else ">="
    for name, products in sums.items():
        yield f"  [nonlinear] <define_{name}>: {''.join(products)}-<{name}> {sign} 0;"
    for a, b in model.source.exponentials:
        yield f"  [nonlinear] <define_{names[a]}>: <{names[a]}>-exp(-<{names[b]}>) >= 0;"
    yield "END"


def _sums_of_squares(model: FlatModel) -> dict[str, list[str]]:
    """A variable bounds each independent part. With one for all of them, SCIP is far slower."""
    if not model.squares.nnz:
        return {}
    numbers = connected_components(model.squares, directed=False)[1].tolist()
    part = dict(zip(model.variables, numbers, strict=True))
    names: dict[int, str] = {}
    sums: dict[str, list[str]] = {}
    for value, first, second in model.products():
        product = f"<{first}>^2" if first == second else f"<{first}>*<{second}>"
        name = names.setdefault(part[first], SQUARES_OF + first)
        sums.setdefault(name, []).append(f"{_signed(value)}*{product}")
    return sums


def _signed(value: float) -> str:
    return number(value) if value < 0 else f"+{number(value)}"
