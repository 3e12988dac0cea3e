"""Says what each column was taken for, so that a wrong guess can be seen."""

from collections.abc import Iterator, Sequence

from coverlab.inputs.tables.sheet import some
from coverlab.runner.report.known.columns import Columns
from coverlab.runner.report.known.instances import NAME
from coverlab.runner.report.known.verdicts import Comparison

_MOST_NAMED = 24


def column_notes(
    header: Sequence[str], columns: Columns, comparisons: Sequence[Comparison]
) -> Iterator[str]:
    keys = {
        c: "an input file or a named problem" if k == NAME else k for c, k in columns.keys.items()
    }
    named = [c if c == keys[c] else f"{c} ({keys[c]})" for c in header if c in keys]
    yield f"Keys: {', '.join(named) or 'none'}."
    if not comparisons:
        return
    (value,), measure = columns.values, comparisons[0].measure
    total = columns.total if measure.slope < 0 else None
    yield f"Value: {value} ({measure})."
    if measure.slope < 0:
        yield f"It is {total or 'a constant of the instance'} minus the objective."
    if columns.proof:
        yield f"Column {columns.proof} marks the values that are proved optimal."
    elif all(each.known.proved for each in comparisons):
        yield "Because of that column's name, every value counts as proved optimal."
    ignored = [c for c in header if c and c not in (*keys, value, columns.proof, total)]
    yield f"Ignored: {some(ignored, _MOST_NAMED) or 'none'}."
    if unstated := _unstated_keys(columns, comparisons):
        yield f"Not in the file, and assumed to be as in the runs: {some(unstated, _MOST_NAMED)}."


def _unstated_keys(columns: Columns, comparisons: Sequence[Comparison]) -> list[str]:
    stated = {"problem", *columns.keys.values()}
    found: dict[str, None] = {}
    for instance in (each.instance for each in comparisons):
        named = stated | set(instance.files if NAME in stated else ())
        found |= {k: None for k, v in instance.keys.items() if v is not None and k not in named}
    return list(found)
