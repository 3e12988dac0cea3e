"""The standard comparison of a family's variants: proofs for exact ones, quality for all."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from coverlab.record import within_tolerance
from coverlab.report.formulas import shifted_geometric_mean
from coverlab.report.runs import MISSING, Family, Run, grouped
from coverlab.report.statistics import NODE_SHIFT, TIME_SHIFT, speed_up
from coverlab.report.tables import Cell, Table, decimals_for, number_cell

_USUAL_BASELINE = "compact"
_PROOF_NOTES = (
    f"Seconds and nodes are shifted geometric means (shifts {TIME_SHIFT:g} s and "
    f"{NODE_SHIFT:g}). A run that is not solved counts as at least its time limit, and with a gap "
    "of 100% if it has no placement or no bound. A win is the fastest proof of an instance.",
)
_QUALITY_NOTES = (
    "The distance is the relative gap to the best placement of any run on the instance, and 100% "
    "without a placement. The primal integral is its area over time, in seconds: less is better.",
)
_MISSING_NOTE = "A missing run has no values for the means, and counts as neither solved nor best."


def charged_seconds(family: Family) -> dict[Run, float]:
    """Giving up early gains nothing: an unsolved run costs its limit, or else the longest time."""
    charged = {}
    for runs in family.cases.values():
        longest = max(run.values.get("seconds") or 0.0 for run in runs)
        for run in (run for run in runs if run.record):
            least = 0.0 if run.solved else run.keys["limits.time"] or longest
            charged[run] = max(run.values["seconds"] or 0.0, least)
    return charged


def choose_baseline(family: Family, wanted: str | None) -> str | None:
    """The variant or method asked for, or else the compact model, or else the slowest."""
    for name in (wanted, _USUAL_BASELINE):
        of_method = (
            variant
            for key in ("method", "method.name")
            for variant in family.exact
            if family.variants[variant][0].values[key] == name
        )
        if found := name if name in family.exact else next(of_method, None):
            return found
    charged = charged_seconds(family)
    return max(
        family.exact,
        key=lambda v: _sgm(map(charged.get, family.variants[v]), TIME_SHIFT) or 0.0,
        default=None,
    )


def proof_table(family: Family, baseline: str, labels: Mapping[str, str]) -> Table:
    charged, wins = charged_seconds(family), _wins(family)
    rows, marks = {}, {}
    for variant in family.exact:
        runs = family.variants[variant]
        stored = [run for run in runs if run.record]
        rows[variant] = {
            "runs": len(runs),
            "solved": sum(run.solved for run in runs),
            **_setbacks(runs),
            "seconds": _sgm(map(charged.get, runs), TIME_SHIFT),
            "nodes": _sgm((run.values["nodes"] for run in stored), NODE_SHIFT),
            "gap %": _mean(100 * _final_gap(run) for run in stored),
            "primal-dual integral": _mean(run.values["primal_dual_integral"] for run in stored),
            "wins": sum(run in wins for run in runs),
        }
        if len(family.exact) > 1:
            others = [] if variant == baseline else family.variants[baseline]
            columns, marks[variant, "speed-up"] = _against(others, stored, charged)
            rows[variant] |= columns
    notes = list(_PROOF_NOTES)
    if len(family.exact) > 1:
        notes.append(
            f"The speed-up is over {labels.get(baseline, baseline)}, on the pairs of runs that "
            "share an instance, with a 95% bootstrap interval over instances. It is marked "
            "'at least' if the baseline left some unsolved, 'at most' if the variant did, and "
            "'cut off' if both did."
        )
    return _table(f"{family.name}: time to a proof", rows, marks, labels, notes)


def quality_table(family: Family, labels: Mapping[str, str]) -> Table:
    rows = {}
    for variant, runs in family.variants.items():
        distances = [run.values["primal_gap"] for run in runs if "primal_gap" in run.values]
        rows[variant] = {
            "kind": "exact" if variant in family.exact else "heuristic",
            "runs": len(runs),
            "best": distances.count(0),
            **_setbacks(runs),
            "mean distance %": _mean(100 * distance for distance in distances),
            "worst distance %": 100 * max(distances) if distances else None,
            "primal integral": _mean(run.values.get("primal_integral") for run in runs),
            "seconds used": _sgm((run.values.get("seconds") for run in runs), TIME_SHIFT),
        }
    return _table(f"{family.name}: quality of the placements", rows, {}, labels, _QUALITY_NOTES)


def _setbacks(runs: Sequence[Run]) -> dict[str, int]:
    return {
        "timed out": sum(run.status == "time_limit" and not run.failed for run in runs),
        "failed": sum(run.failed for run in runs),
        "missing": sum(run.status == MISSING for run in runs),
    }


def _final_gap(run: Run) -> float:
    if run.values["gap"] is None or run.refuted or run.status == "invalid":
        return 0.0 if run.solved else 1.0
    record = run.record
    closed = record and within_tolerance(record.objective, record.bound, record.tolerance)
    return 0.0 if closed else float(min(run.values["gap"], 1.0))


def _wins(family: Family) -> set[Run]:
    wins, exact = set(), set(family.exact)
    for runs in family.cases.values():
        times = {run: run.values["seconds"] for run in runs if run.solved and run.variant in exact}
        fastest = min(times.values(), default=None)
        wins |= {run for run, seconds in times.items() if seconds == fastest}
    return wins


def _against(
    baseline: Sequence[Run], runs: Sequence[Run], charged: Mapping[Run, float]
) -> tuple[dict[str, Any], str]:
    partners = {run.case: run for run in baseline if run.record}
    pairs = [(partners[run.case], run) for run in runs if run.case in partners]
    if not pairs:
        return dict.fromkeys(("speed-up", "95% from", "to", "pairs")), ""
    instances = grouped(pairs, lambda pair: pair[0].case[0]).values()
    found = speed_up([[(charged[a], charged[b]) for a, b in own] for own in instances])
    theirs, ours = (any(not run.solved for run in side) for side in zip(*pairs, strict=True))
    mark = ("", "at least", "at most", "cut off")[theirs + 2 * ours]
    columns = {"speed-up": found.ratio, "95% from": found.low, "to": found.high}
    return columns | {"pairs": len(pairs)}, mark


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _sgm(values: Iterable[float | None], shift: float) -> float | None:
    known = [value for value in values if value is not None]
    return shifted_geometric_mean(known, shift) if known else None


def _table(
    title: str,
    rows: Mapping[str, Mapping[str, Any]],
    marks: Mapping[tuple[str, str], str],
    labels: Mapping[str, str],
    notes: Sequence[str],
) -> Table:
    names = list(next(iter(rows.values())))
    decimals = {name: decimals_for(row[name] for row in rows.values()) for name in names}
    cells = [
        [
            Cell(labels.get(variant, variant), labels.get(variant, variant)),
            *(number_cell(row[n], decimals[n], marks.get((variant, n), "")) for n in names),
        ]
        for variant, row in rows.items()
    ]
    if any(row["missing"] for row in rows.values()):
        notes = [*notes, _MISSING_NOTE]
    return Table(title, [(name,) for name in ("variant", *names)], cells, notes=notes)
