"""What `run` prints at the end: a table by method, what went wrong, and what to type next."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from coverlab.api.run_sweep import Summary
from coverlab.cli import display
from coverlab.record import FAILED, STATUSES, within_tolerance
from coverlab.store import Store

_PROOF = ("objective", "bound", "tolerance")


def closing_text(summary: Summary, store: Path, *, own_mlflow: bool) -> str:
    columns = ["run_id", "problem", "method", "status", "seconds", "gap", "error", *_PROOF]
    position = {run_id: index for index, run_id in enumerate(summary.run_ids)}
    rows = sorted(Store(store).rows(summary.run_ids, columns), key=lambda r: position[r["run_id"]])
    reused = f", {summary.reused:,} reused from another time limit" if summary.reused else ""
    parts = [
        f"{summary.experiment}: {display.count(len(rows), 'run')}, {summary.computed:,} computed "
        f"now{reused} and {len(rows) - summary.computed - summary.reused:,} from the store.",
        _by_method(rows, Store(store).listing(summary.experiment).labels),
    ]
    failed = [row for row in rows if row["status"] in FAILED]
    if failed:
        lines = [
            f"{r['run_id']} {r['status']}: {(r['error'] or '-').splitlines()[0]}" for r in failed
        ]
        parts.append(
            display.listed(
                f"{display.count(len(failed), 'run')} failed. --rerun failed tries again.", lines
            )
        )
    if summary.contradictions:
        heading = f"{display.count(len(summary.contradictions), 'contradiction')} between runs."
        parts.append(display.listed(heading, list(summary.contradictions)))
    steps = [(display.command_line("results", store, summary.experiment), "the records")]
    if own_mlflow:
        steps.append((display.command_line("ui", store), "compare runs in MLflow"))
    steps.append((display.command_line("report", store, summary.experiment), "tables and plots"))
    parts.append(display.table(["Next:", ""], [(f"  {line}", f"# {why}") for line, why in steps]))
    return "\n\n".join(parts)


def _by_method(rows: list[dict[str, Any]], labels: Mapping[str, Mapping[str, str]]) -> str:
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows:
        names = display.run_names(row["problem"], row["method"], labels.get(row["run_id"], {}))
        groups.setdefault(names, []).append(row)
    statuses = [status for status in STATUSES if any(row["status"] == status for row in rows)]
    header = ["problem", "method", "runs", *statuses, "mean seconds", "worst gap"]
    lines = []
    for names, runs in groups.items():
        counts = Counter(run["status"] for run in runs)
        times = [run["seconds"] for run in runs if run["seconds"] is not None]
        gap = max((_open_gap(run) for run in runs if run["gap"] is not None), default=None)
        tallies = [f"{amount:,}" for amount in (len(runs), *(counts[s] for s in statuses))]
        mean = display.seconds(fmean(times) if times else None)
        lines.append([*names, *tallies, mean, display.percent(gap)])
    return display.table(header, lines, right=header[2:])


def _open_gap(run: dict[str, Any]) -> float:
    return 0.0 if within_tolerance(*(run[name] for name in _PROOF)) else float(run["gap"])
