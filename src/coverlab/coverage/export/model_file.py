"""A family's model as a file for other solvers.

The writers are our own, because SCIP's and HiGHS's round each number to 15 digits.
"""

import gzip
import itertools
import json
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.export.formats import cip, lp, mps
from coverlab.coverage.export.formats.flat import FlatModel
from coverlab.outputs.saving import replacing
from coverlab.runner.config.spec import RunSpec, flatten

_WRITERS = {"mps": mps.lines, "lp": lp.lines, "cip": cip.lines}
# Solvers drop a smaller coefficient, HiGHS refuses a larger one, and a smaller cost is overlooked.
_SMALLEST, _LARGEST, _LEAST_COST = 1e-9, 1e15, 1e-6
_LARGEST_SQUARE = 1e7
_COMMENT_WIDTH, _LONGEST_VALUE = 96, 500
_QUADRATIC = (
    "The objective is quadratic. SCIP, Gurobi and CPLEX can solve this model, and HiGHS cannot."
)


def write_model(spec: RunSpec, model: FlatModel, path: Path, ending: str) -> list[str]:
    """`ending` is mps, lp or cip, with or without .gz. Returns notes for the user."""
    kind = ending.removesuffix(".gz")
    if model.source.exponentials and kind != "cip":
        other = " With --linear, an exact linear model is written, which .mps and .lp can hold."
        raise InputError(
            f"This {spec.problem} model has exponential constraints, which .{kind} cannot hold. "
            f"Only .cip can, which SCIP reads.{other if model.source.linear else ''}"
        )
    title = f"{spec.problem}-{spec.instance_id}"
    lines = _WRITERS[kind](model, title, list(_comments(spec, model)))
    with replacing(path) as scratch, ExitStack() as stack:
        file: Any = stack.enter_context(scratch.open("wb"))
        if kind != ending:  # with no name and no time in it, equal models give equal bytes
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        while block := list(itertools.islice(lines, 10_000)):
            file.write("\n".join([*block, ""]).encode("ascii"))
    return [*model.source.notes, *_cautions(model, kind)]


def model_sizes(model: FlatModel) -> dict[str, int]:
    return {
        "variables": len(model.variables),
        "integers": int(model.program.integer.sum()),
        "constraints": len(model.rows) + len(model.source.exponentials),
        "nonzeros": int(model.rows.matrix.nnz),
    }


def _comments(spec: RunSpec, model: FlatModel) -> Iterator[str]:
    """Short lines of printable ASCII, whatever the user's names hold."""
    keys = flatten({"problem": spec.config["problem"], "seed": spec.seed})
    given = (f"{k}={json.dumps(v)[:_LONGEST_VALUE]}" for k, v in keys.items() if v is not None)
    heading = f"Written by coverlab for the instance {spec.instance_id}:"
    for text in (heading, " ".join(given), *model.source.legend):
        plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
        yield from textwrap.wrap(plain, _COMMENT_WIDTH, break_on_hyphens=False)


def _cautions(model: FlatModel, kind: str) -> Iterator[str]:
    if model.squares.nnz and kind != "cip":
        yield _QUADRATIC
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
