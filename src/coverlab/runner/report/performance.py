"""The standard comparison of a block's variants: proofs for exact ones, quality for all."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from coverlab.runner.report.blocks import Block
from coverlab.runner.report.comparison import Baseline
from coverlab.runner.report.layout import ARITHMETIC_MEAN, SHIFTED_MEAN
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Run
from coverlab.runner.report.tables import Table, variant_table
from coverlab.runner.statistics import (
    NODE_SHIFT,
    TIME_SHIFT,
    SpeedUp,
    shifted_geometric_mean,
    speed_up,
)

_MEANS = {
    **dict.fromkeys(("seconds", "nodes", "seconds used"), SHIFTED_MEAN),
    **dict.fromkeys(("gap %", "primal-dual integral"), ARITHMETIC_MEAN),
    **dict.fromkeys(("mean distance %", "primal integral"), ARITHMETIC_MEAN),
}
_SPEED_UP = ("speed-up", "95% from", "to", "pairs")
_PROOF_NOTE = (
    f"Seconds and nodes are shifted geometric means (shifts {TIME_SHIFT:g} s and {NODE_SHIFT:g}). "
    "A run that is not solved counts as at least its time limit, and with a gap of 100% if it "
    "has no placement or no bound. A variant wins an instance if it is the fastest to solve it."
)
_QUALITY_NOTE = (
    "The distance is the relative gap to the best placement of any run on the instance, and 100% "
    "without a placement. The primal integral is the area under that distance over time, in "
    "seconds, and lower is better. The seconds used are as measured, whether or not the run was "
    "solved."
)
_MISSING_NOTE = "A missing run was planned but is not stored, so it is not among the runs."
_NODES_NOTE = (
    "'3 of 4' says how many runs reported a node count. The mean is taken over those runs, and "
    "is left out if they are fewer than half."
)
_SPEED_UP_NOTE = (
    "The speed-up is relative to {}, with a 95% "
    "bootstrap interval over instances. It is marked 'at least' if the baseline left some runs "
    "unsolved, 'at most' if the variant did, and 'cut off' if both did."
)


def proof_table(block: Block, baseline: Baseline, names: Names) -> Table:
    wins, compared = _wins(block), len(block.variants) > 1
    rows, marks = {}, {}
    for variant, runs in block.variants.items():
        nodes, marks[variant, "nodes"] = mean_nodes(runs)
        rows[variant] = {
            "runs": len(runs),
            "solved": sum(run.solved for run in runs),
            **_setbacks(block, variant),
            "seconds": _sgm((run.charged for run in runs), TIME_SHIFT),
            "nodes": nodes,
            "gap %": _mean(100 * run.final_gap for run in runs),
            "primal-dual integral": _mean(run.values["primal_dual_integral"] for run in runs),
            "wins": sum(run in wins for run in runs),
        }
        if compared:
            values, marks[variant, "speed-up"] = _against(block, baseline.variant, variant)
            rows[variant] |= dict(zip(_SPEED_UP, values, strict=True))
    notes = [*block.notes(names), _PROOF_NOTE]
    if any(marks[variant, "nodes"] for variant in rows):
        notes.append(_NODES_NOTE)
    if compared:
        notes += [_SPEED_UP_NOTE.format(baseline.label), *baseline.notes()]
    return variant_table(
        block.title("time to a proof"),
        rows,
        names.labels,
        notes + _missing_notes(rows),
        _MEANS | dict.fromkeys(_SPEED_UP[:-1], f"over {baseline.label}"),
        marks=marks,
        subtitle=block.subtitle(f"against {baseline.label}" if compared else ""),
    )


def quality_table(block: Block, names: Names) -> Table:
    rows = {}
    for variant, runs in block.variants.items():
        distances = [run.values["primal_gap"] for run in runs if "primal_gap" in run.values]
        rows[variant] = {
            "kind": "exact" if variant in block.exact else "heuristic",
            "runs": len(runs),
            "best": distances.count(0),
            **_setbacks(block, variant),
            "mean distance %": _mean(100 * distance for distance in distances),
            "worst distance %": 100 * max(distances) if distances else None,
            "primal integral": _mean(run.values.get("primal_integral") for run in runs),
            "seconds used": _sgm((run.values["seconds"] for run in runs), TIME_SHIFT),
        }
    notes = [*block.notes(names), _QUALITY_NOTE, *_missing_notes(rows)]
    title = block.title("quality of the placements")
    return variant_table(title, rows, names.labels, notes, _MEANS, subtitle=block.subtitle())


def _setbacks(block: Block, variant: str) -> dict[str, int]:
    return {
        "timed out": sum(run.timed_out for run in block.variants[variant]),
        "failed": sum(run.failed for run in block.variants[variant]),
        "missing": sum(run.missing for run in block.family.variants[variant]),
        **block.left_out_column(variant),
    }


def _missing_notes(rows: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [_MISSING_NOTE] if any(row["missing"] for row in rows.values()) else []


def mean_nodes(runs: Sequence[Run]) -> tuple[float | None, str]:
    """The mean of a few runs would pass for that of all."""
    counts = [run.values["nodes"] for run in runs if run.values["nodes"] is not None]
    mark = f"{len(counts)} of {len(runs)}" if 0 < len(counts) < len(runs) else ""
    return _sgm(counts, NODE_SHIFT) if 2 * len(counts) >= len(runs) else None, mark


def _wins(block: Block) -> set[Run]:
    wins = set()
    for runs in block.cases.values():
        times = {run: run.values["seconds"] for run in runs if run.solved}
        fastest = min(times.values(), default=None)
        wins |= {run for run, seconds in times.items() if seconds == fastest}
    return wins


def _against(block: Block, baseline: str, variant: str) -> tuple[Sequence[Any], str]:
    if variant == baseline:
        return [None] * len(_SPEED_UP), "baseline"
    found, mark = speed_up_over(block.pairs(baseline, variant))
    return (found.ratio, found.low, found.high, len(block.cases)), mark


def speed_up_over(instances: Sequence[Sequence[tuple[Run, Run]]]) -> tuple[SpeedUp, str]:
    """Of each pair's second run over its first, with a mark if unsolved runs make it a bound."""
    found = speed_up([[(a.charged, b.charged) for a, b in own] for own in instances])
    pairs = [pair for own in instances for pair in own]
    theirs, ours = (any(not run.solved for run in side) for side in zip(*pairs, strict=True))
    if theirs:
        return found, "cut off" if ours else "at least"
    return found, "at most" if ours else ""


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _sgm(values: Iterable[float | None], shift: float) -> float | None:
    known = [value for value in values if value is not None]
    return shifted_geometric_mean(known, shift) if known else None
