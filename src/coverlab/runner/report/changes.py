"""What changed from one experiment to the next: for each variant, and for each instance."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from coverlab.core.wording import count
from coverlab.runner.report.common import Block, blocks_of, left_out_notes
from coverlab.runner.report.curves import instance_name
from coverlab.runner.report.differences import (
    TEST,
    by_instance,
    quality_difference,
    time_difference,
    used_time_difference,
    verdict_rows,
)
from coverlab.runner.report.family import Family
from coverlab.runner.report.formulas import ARITHMETIC_MEAN, SHIFTED_MEAN, shifted_geometric_mean
from coverlab.runner.report.groups import Names
from coverlab.runner.report.runs import NAME_PARTS, Run, grouped
from coverlab.runner.report.setup.wording import joined
from coverlab.runner.report.standings import mean_nodes, speed_up_over
from coverlab.runner.report.statistics import TIME_SHIFT
from coverlab.runner.report.tables import Cell, Table, text_cell, variant_table

_NOISE_FACTOR, _NOISE_SECONDS = 1.5, 0.1
RULE = (
    "An instance is better or worse by the first of these that differs: the status (solved, then "
    "a placement, then none, then failed), the objective beyond its tolerance, or the time by a "
    f"factor of {_NOISE_FACTOR:g} and at least {_NOISE_SECONDS:g} s. Solver seeds are averaged, "
    "and their times must not overlap."
)
_NOTE = (
    "Each variant is compared with its row from the earliest experiment. An unsolved run of an "
    "exact method counts as at least its time limit. The distance is the relative gap to the best "
    f"placement of any run on the instance. Time and quality are each tested by a {TEST}."
)
_SHARED = "the same results, counted once"
_ALONE = "no run on the same instance in another experiment to compare with"
_UNDER = {"seconds": SHIFTED_MEAN, "nodes": SHIFTED_MEAN, "distance %": ARITHMETIC_MEAN}
Pairs = Sequence[tuple[Run, Run]]


class _Change(NamedTuple):
    better: bool
    measure: str
    before: str
    after: str


def changes(
    families: Sequence[Family], order: Sequence[str], names: Names
) -> tuple[list[str], list[Table]]:
    """Paragraphs and tables. `order` lists the experiments, the earliest first."""
    paragraphs: list[str] = []
    tables: list[Table] = []
    differs = False
    for family in families:
        held = {
            variant: {order.index(holder.experiment) for run in runs for holder in run.holders}
            for variant, runs in family.variants.items()
        }
        if len(set().union(*held.values())) == 1:
            continue
        blocks: list[Block] = []
        for lineage in _lineages(family, held):
            differs = True
            runs = (run for variant in lineage for run in family.variants[variant])
            blocks += [block for block in blocks_of(family, runs) if len(block.variants) > 1]
        for alike in grouped(blocks, lambda block: frozenset(block.cases)).values():
            tables += _tables(alike, names)
        paragraphs += _uncompared(family, blocks, names)
    return [f"None of the variants below differs between {joined(order)}."] * (
        not differs
    ) + paragraphs, tables


def _uncompared(family: Family, blocks: Sequence[Block], names: Names) -> Iterator[str]:
    def reason(variant: str) -> str:
        return _SHARED if any(len(run.holders) > 1 for run in family.variants[variant]) else _ALONE

    rest = (v for v in family.variants if not any(v in block.variants for block in blocks))
    for said, variants in grouped(rest, reason).items():
        yield f"{family.name}: {said}: {joined(list(map(names.value, variants)))}."


def _lineages(family: Family, held: Mapping[str, set[int]]) -> Iterator[list[str]]:
    """Variants that take each other's place in the experiments that hold them, the earliest first.

    An edit may add a parameter or change a default, and with it the variant's name. So only those
    parts of a name must agree that tell variants apart within one experiment.
    """
    first = {variant: runs[0].values for variant, runs in family.variants.items()}
    variants = sorted(held, key=lambda variant: min(held[variant]))
    for own in grouped(variants, lambda variant: first[variant]["method"]).values():
        swept: set[str] = set()
        for place in set().union(*(held[variant] for variant in own)):
            parts = [set(first[variant][NAME_PARTS]) for variant in own if place in held[variant]]
            swept |= set.union(*parts) - set.intersection(*parts)
        settings = {v: frozenset(swept.intersection(first[v][NAME_PARTS])) for v in own}
        for lineage in grouped(own, settings.__getitem__).values():
            # The versions within a single experiment are no change between experiments.
            if len(lineage) > 1 and len(set().union(*(held[v] for v in lineage))) > 1:
                yield lineage


def _tables(blocks: Sequence[Block], names: Names) -> Iterator[Table]:
    """Of blocks that have the same cases: the variants, and the instances that changed."""
    family = blocks[0].family
    left_out = [run for block in blocks for run in block.left_out]
    rows: dict[str, dict[str, Any]] = {}
    marks: dict[tuple[str, str], str] = {}
    times, qualities, listed = {}, {}, []
    for block in blocks:
        earliest = next(iter(block.variants))
        for variant, runs in block.variants.items():
            rows[variant], marks[variant, "nodes"] = _measures(runs, variant in block.exact)
            if left_out:
                rows[variant]["left out"] = sum(run.variant == variant for run in left_out)
            rows[variant] |= dict.fromkeys(("speed-up", "better", "worse", "time", "quality"))
            if variant == earliest:
                continue
            instances, exact = block.pairs(earliest, variant), {earliest, variant} <= {*block.exact}
            speed_up, mark = speed_up_over(instances)
            found = [(own[0][1], change) for own in instances if (change := _change(own))]
            better = sum(change.better for _, change in found)
            rows[variant] |= {"speed-up": speed_up.ratio, "better": better}
            rows[variant]["worse"], marks[variant, "speed-up"] = len(found) - better, mark * exact
            of_time = time_difference if exact else used_time_difference
            times[variant] = by_instance(instances, of_time)
            qualities[variant] = by_instance(instances, quality_difference)
            listed += found
    for column, tests in (
        ("time", verdict_rows(times, ("faster", "slower"))),
        ("quality", verdict_rows(qualities, ("better", "worse"))),
    ):
        for variant, test in tests.items():
            rows[variant][column] = _verdict_cell(test)
    scope = f"on {count(blocks[0].instances, 'common instance')}"
    notes = [*left_out_notes(left_out, names), _NOTE, RULE]
    title = f"{family.name}: changes between experiments"
    yield variant_table(title, rows, names.labels, notes, _UNDER, marks=marks, subtitle=scope)
    if listed:
        yield _instance_table(family, listed, names)


def _measures(runs: Sequence[Run], exact: bool) -> tuple[dict[str, Any], str]:
    nodes, mark = mean_nodes(runs)
    distances = [100 * run.values["primal_gap"] for run in runs if "primal_gap" in run.values]
    row = {
        "runs": len(runs),
        "solved": sum(run.solved for run in runs) if exact else None,
        "failed": sum(run.failed for run in runs),
        "seconds": shifted_geometric_mean([run.charged for run in runs], TIME_SHIFT),
        "nodes": nodes,
        "distance %": fmean(distances) if distances else None,
    }
    return row, mark


def _verdict_cell(test: Mapping[str, Any]) -> Cell:
    verdict, p = test["verdict"], test["p (Holm)"]
    said = f"p {p.text}" if p.text.startswith("<") else f"p = {p.text}"
    return Cell(verdict, verdict, said if "significant" in verdict else "")


def _change(pairs: Pairs) -> _Change | None:
    """See `RULE`."""
    before, after = zip(*pairs, strict=True)
    if lead := sum(map(_rank, after)) - sum(map(_rank, before)):
        return _Change(lead > 0, "status", _statuses(before), _statuses(after))
    if loss := fmean(quality_difference(*pair) for pair in pairs):
        return _Change(loss < 0, "objective", _objective(before), _objective(after))
    old, new = ([run.charged for run in side] for side in (before, after))
    # Neither a failure nor a time-out says how long the run would have taken.
    if any(a.failed or b.failed or (a.timed_out and b.timed_out) for a, b in pairs):
        return None
    quick, slow = sorted((old, new), key=fmean)
    beyond = max(_NOISE_FACTOR * fmean(quick), fmean(quick) + _NOISE_SECONDS)
    if fmean(slow) >= beyond and min(slow) > max(quick):
        return _Change(quick is new, "seconds", f"{fmean(old):,.3f}", f"{fmean(new):,.3f}")
    return None


def _rank(run: Run) -> int:
    return 0 if run.failed else 3 if run.solved else 1 if run.values["objective"] is None else 2


def _statuses(runs: Sequence[Run]) -> str:
    def status(run: Run) -> str:
        return "refuted" if run.refuted else run.status + " (no placement)" * (_rank(run) == 1)

    kinds = grouped(runs, status)
    return ", ".join(f"{len(own)} {kind}" if runs[1:] else kind for kind, own in kinds.items())


def _objective(runs: Sequence[Run]) -> str:
    found = [run.values["objective"] for run in runs if run.values["objective"] is not None]
    return f"{fmean(found):,.8g}" if found else "none"


def _instance_table(family: Family, listed: Sequence[tuple[Run, _Change]], names: Names) -> Table:
    """The worse ones first, since the terminal shows only the first rows."""
    headings = ["variant", "instance", "change", "in", "before", "after"]
    rows = [
        [
            names.value(run.variant),
            instance_name(family, run, names),
            "better" if change.better else "worse",
            change.measure,
            change.before,
            change.after,
        ]
        for run, change in sorted(listed, key=lambda each: each[1].better)
    ]
    title = f"{family.name}: instances that got better or worse"
    cells = [list(map(text_cell, row)) for row in rows]
    return Table(title, [(heading,) for heading in headings], cells, 4, [RULE])
