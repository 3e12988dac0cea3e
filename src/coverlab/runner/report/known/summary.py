"""The comparison with known values as tables, and as sentences for what must not be missed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from coverlab.core.record import Record
from coverlab.plugins.registry import is_relaxed
from coverlab.runner.report.blocks import Block, blocks_of
from coverlab.runner.report.curves import instance_name
from coverlab.runner.report.family import Family
from coverlab.runner.report.known.reading import KnownValues
from coverlab.runner.report.known.verdicts import KnownComparison, Verdict
from coverlab.runner.report.layout import ARITHMETIC_MEAN
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Run
from coverlab.runner.report.tables import Table, decimals_for, number_cell, text_cell, variant_table

_RELAXED_COLUMN = "better off the candidates"
_MOST_DECIMALS = 6
_DISTANCE_NOTE = (
    "The distance is a percentage of the known value, and positive means worse. It is 0 if the "
    "difference is within the rounding of the file's digits and the evaluator's tolerance. No "
    "distance is given for a run without a placement, or for a run that misses a known value of "
    "0."
)


def contradictions(known: KnownValues, names: Names) -> list[str]:
    return [
        f"{_who(each, run, names)} {conflict} ({_where(known, each)})."
        for each in known.comparisons
        for run in each.instance.runs
        if run.record
        for conflict in each.conflicts(run.record)
    ]


def new_records(known: KnownValues, names: Names) -> list[str]:
    found = []
    for each in known.comparisons:
        run = _leader(each)
        if run.record and each.verdict(run.record) is Verdict.NEW_RECORD:
            found.append(
                f"{_who(each, run, names)} has a verified objective of "
                f"{each.text(run.record.objective)}, better than {each.known.text} "
                f"({_where(known, each)})."
            )
    return found


def known_tables(known: KnownValues, family: Family, names: Names) -> Iterator[Table]:
    """By variant, and by instance."""
    if own := [each for each in known.comparisons if each.instance.family is family]:
        by_run = {run: each for each in own for run in each.instance.runs}
        for block in blocks_of(family, (run for run in family.runs if run in by_run)):
            yield _by_variant(known, block, by_run, names)
        yield _by_instance(known, family, own, names)


def _by_variant(
    known: KnownValues, block: Block, by_run: Mapping[Run, KnownComparison], names: Names
) -> Table:
    rows = {}
    for variant, runs in block.variants.items():
        own = [(by_run[run], run.record) for run in runs if run.record]
        rows[variant] = {"runs": len(own), **block.left_out_column(variant), **_variant_row(own)}
    if not any(row[_RELAXED_COLUMN] for row in rows.values()):
        for row in rows.values():
            del row[_RELAXED_COLUMN]
    return variant_table(
        block.title("distance to the known values"),
        rows,
        names.labels,
        [*block.notes(names), _DISTANCE_NOTE],
        {"mean distance %": ARITHMETIC_MEAN},
        subtitle=block.subtitle(f"from {known.table.name}"),
    )


def _variant_row(runs: Sequence[tuple[KnownComparison, Record]]) -> dict[str, Any]:
    verdicts = Counter(each.verdict(record) for each, record in runs)
    found = (each.distance(record) for each, record in runs)
    distances = [distance for distance in found if distance is not None]
    mean: Any = fmean(distances) if distances else None
    if 0 < len(distances) < len(runs):
        mean = number_cell(mean, decimals_for([mean]), f"{len(distances)} of {len(runs)}")
    return {
        "new records": verdicts[Verdict.NEW_RECORD],
        "reached": verdicts[Verdict.REACHED],
        "worse": verdicts[Verdict.WORSE],
        _RELAXED_COLUMN: verdicts[Verdict.BETTER_IF_RELAXED],
        "contradictions": verdicts[Verdict.CONTRADICTION],
        "mean distance %": mean,
        "worst distance %": max(distances, default=None),
    }


def _by_instance(
    known: KnownValues, family: Family, own: Sequence[KnownComparison], names: Names
) -> Table:
    keys = {column: known.table.text(column) for column in known.keys}
    own = sorted(own, key=lambda each: each.known.row)
    rows = [_instance_row(each, names) for each in own]
    digits = min(max(0, *(each.known.decimals for each in own)), _MOST_DECIMALS)
    decimals = {name: decimals_for(row[name] for row in rows) for name in rows[0]}
    decimals |= {"known": digits, "best found": digits, "best bound": digits}
    cells = [
        [text_cell(column[each.known.row]) for column in keys.values()]
        + [number_cell(value, decimals[name]) for name, value in row.items()]
        for each, row in zip(own, rows, strict=True)
    ]
    headings = [*keys, *rows[0]]
    measured = ("known", "best found", "best bound")
    under = [""] * len(keys) + [known.column or "" if n in measured else "" for n in rows[0]]
    title, notes = f"{family.name}: known values by instance", [*known.notes, _DISTANCE_NOTE]
    subtitle = f"from {known.table.name}"
    return Table(title, [(h,) for h in headings], cells, len(keys), notes, under, subtitle)


def _instance_row(each: KnownComparison, names: Names) -> dict[str, Any]:
    run, records = _leader(each), each.instance.records
    trusted = (r for r in each.instance.runs if not r.refuted and r.status != "invalid")
    bounds = [r.values["bound"] for r in trusted if r.values["bound"] is not None]
    return {
        "known": "infeasible" if each.known.value is None else each.known.value,
        "best found": each.shown(run.values["objective"]),
        "best bound": each.shown(max(bounds, key=lambda b: each.instance.sign * b, default=None)),
        "known optimal": "yes" if each.known.proved else "no",
        "found by": None if run.values["objective"] is None else names.value(run.variant),
        "distance %": run.record and each.distance(run.record),
        "result": min(map(each.verdict, records), key=list(Verdict).index).value,
    }


def _leader(each: KnownComparison) -> Run:
    """The best placement within the model, or else a relaxed one. Of equals, the quickest."""

    def rank(run: Run) -> tuple[bool, bool, float, float]:
        objective, relaxed = run.values["objective"], bool(run.record and is_relaxed(run.record))
        return objective is None, relaxed, each.instance.sign * (objective or 0.0), run.charged

    return min(each.instance.runs, key=rank)


def _who(each: KnownComparison, run: Run, names: Names) -> str:
    family, run_id = each.instance.family, run.record.run_id if run.record else ""
    instance = instance_name(family, run, names)
    return f"{family.name}, {instance}: {names.value(run.variant)} (run {run_id})"


def _where(known: KnownValues, each: KnownComparison) -> str:
    return f"{known.table.name}, {known.table.place(each.known.row)}, column {known.column}"
