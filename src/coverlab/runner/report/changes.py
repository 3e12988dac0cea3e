"""What changed from one experiment to the next: for each variant, and for each instance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from coverlab.core.wording import count
from coverlab.runner.report.blocks import Block, blocks_of, left_out_notes
from coverlab.runner.report.curves import instance_name
from coverlab.runner.report.family import Family
from coverlab.runner.report.layout import ARITHMETIC_MEAN, SHIFTED_MEAN
from coverlab.runner.report.names import Names, joined
from coverlab.runner.report.performance import mean_nodes, speed_up_over
from coverlab.runner.report.runs import NAME_PARTS, Run
from coverlab.runner.report.significance import (
    QUALITY_WORDS,
    TEST,
    TIME_WORDS,
    by_instance,
    findings,
    quality_difference,
    time_difference,
    used_time_difference,
)
from coverlab.runner.report.tables import Table, text_table, variant_table
from coverlab.runner.statistics import TIME_SHIFT, grouped, shifted_geometric_mean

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
# An earlier and a later variant's runs on one instance, for each solver seed.
_Pairs = Sequence[tuple[Run, Run]]


class _Rank(IntEnum):
    FAILED = 0
    UNPLACED = 1
    PLACED = 2
    SOLVED = 3


class _Change(NamedTuple):
    better: bool
    measure: str
    before: str
    after: str


@dataclass
class _Step:
    """From the earliest variant to a later one. `exact` says that both are."""

    pairs: Sequence[_Pairs]
    exact: bool

    @cached_property
    def changes(self) -> list[tuple[Run, _Change]]:
        """For each instance that has one, with the later variant's run."""
        return [(own[0][1], change) for own in self.pairs if (change := _change(own))]

    def time_differences(self) -> list[float]:
        return by_instance(self.pairs, time_difference if self.exact else used_time_difference)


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
    if not differs:
        paragraphs.insert(0, f"None of the variants below differs between {joined(order)}.")
    return paragraphs, tables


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
    steps = {}
    for block in blocks:
        earliest, *later = block.variants
        for variant in later:
            exact = {earliest, variant} <= set(block.exact)
            steps[variant] = _Step(block.pairs(earliest, variant), exact)
    yield _variant_table(blocks, steps, names)
    if changed := [each for step in steps.values() for each in step.changes]:
        yield _instance_table(blocks[0].family, changed, names)


def _variant_table(blocks: Sequence[Block], steps: Mapping[str, _Step], names: Names) -> Table:
    left_out = [run for block in blocks for run in block.left_out]
    times = findings({variant: step.time_differences() for variant, step in steps.items()})
    qualities = findings(
        {v: by_instance(step.pairs, quality_difference) for v, step in steps.items()}
    )
    rows: dict[str, dict[str, Any]] = {}
    marks: dict[tuple[str, str], str] = {}
    for block in blocks:
        for variant, runs in block.variants.items():
            rows[variant], marks[variant, "nodes"] = _measures(runs, variant in block.exact)
            if left_out:
                rows[variant]["left out"] = sum(run.variant == variant for run in left_out)
            rows[variant] |= dict.fromkeys(("speed-up", "better", "worse", "time", "quality"))
    for variant, step in steps.items():
        speed_up, mark = speed_up_over(step.pairs)
        marks[variant, "speed-up"] = mark if step.exact else ""
        rows[variant] |= {
            "speed-up": speed_up.ratio,
            "better": sum(change.better for _, change in step.changes),
            "worse": sum(not change.better for _, change in step.changes),
            "time": times[variant].cell(TIME_WORDS),
            "quality": qualities[variant].cell(QUALITY_WORDS),
        }
    scope = f"on {count(blocks[0].instances, 'common instance')}"
    notes = [*left_out_notes(left_out, names), _NOTE, RULE]
    title = f"{blocks[0].family.name}: changes between experiments"
    return variant_table(title, rows, names.labels, notes, _UNDER, marks=marks, subtitle=scope)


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


def _change(pairs: _Pairs) -> _Change | None:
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


def _rank(run: Run) -> _Rank:
    if run.failed:
        return _Rank.FAILED
    if run.solved:
        return _Rank.SOLVED
    return _Rank.UNPLACED if run.values["objective"] is None else _Rank.PLACED


def _statuses(runs: Sequence[Run]) -> str:
    def status(run: Run) -> str:
        if run.refuted:
            return "refuted"
        return f"{run.status} (no placement)" if _rank(run) is _Rank.UNPLACED else run.status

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
    return text_table(title, headings, rows, 4, RULE)
