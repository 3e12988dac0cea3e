"""What `run` prints at the end: a table by method, what went wrong, and what to type next."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from coverlab.api.run_sweep import Summary
from coverlab.cli import display
from coverlab.core.record import FAILED, STATUSES, within_tolerance
from coverlab.runner.store import Store

_PROOF = ("objective", "bound", "tolerance")


def closing_text(summary: Summary, store: Path, *, own_mlflow: bool) -> str:
    rows = _rows(
        summary, ["run_id", "instance_id", "problem", "method", "status", "seconds", "gap", *_PROOF]
    )
    reused = f", {summary.reused:,} reused from another time limit" if summary.reused else ""
    parts = [
        f"{summary.experiment}: {display.count(len(rows), 'run')}, {summary.computed:,} computed "
        f"now{reused} and {len(rows) - summary.computed - summary.reused:,} from the store.",
        _by_method(rows, Store(store).listing(summary.experiment).labels),
        *trouble_text(summary),
    ]
    steps = [(display.command_line("results", store, summary.experiment), "list the runs")]
    if own_mlflow:
        steps.append((display.command_line("ui", store), "compare runs in MLflow"))
    steps.append(
        (display.command_line("report", store, summary.experiment), "write tables and plots")
    )
    return "\n\n".join([*parts, next_steps(steps)])


def trouble_text(summary: Summary) -> Iterator[str]:
    if FAILED.intersection(summary.statuses):
        rows = _rows(summary, ["run_id", "status", "error"])
        lines = [
            f"{row['run_id']} {row['status']}: {(row['error'] or '-').splitlines()[0]}"
            for row in rows
            if row["status"] in FAILED
        ]
        heading = f"{display.count(len(lines), 'run')} failed. Add --rerun failed to try again."
        yield display.listed(heading, lines)
    if summary.contradictions:
        heading = (
            f"Found {display.count(len(summary.contradictions), 'contradiction')} between runs."
        )
        yield display.listed(heading, list(summary.contradictions))


def next_steps(steps: Sequence[tuple[str, str]]) -> str:
    """Each is a command and what it is for."""
    return display.table(["Next:", ""], [(f"  {line}", f"# {why}") for line, why in steps])


def _rows(summary: Summary, columns: Sequence[str]) -> list[dict[str, Any]]:
    position = {run_id: index for index, run_id in enumerate(summary.run_ids)}
    store = Store(summary.store)
    rows = store.rows(store.held_ids(store.listing(summary.experiment), summary.run_ids), columns)
    return sorted(rows, key=lambda row: position[row["run_id"]])


def _by_method(rows: list[dict[str, Any]], labels: Mapping[str, Mapping[str, str]]) -> str:
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows:
        names = display.run_names(row["problem"], row["method"], labels.get(row["run_id"], {}))
        groups.setdefault(names, []).append(row)
    statuses = [status for status in STATUSES if any(row["status"] == status for row in rows)]
    header = ["problem", "method", "runs", *statuses, "mean seconds", "worst gap"]
    lines, common, left_out = [], _common_instances(groups), 0
    for names, runs in groups.items():
        compared = [run for run in runs if run["instance_id"] in common[names[0]]]
        left_out += len(runs) - len(compared)
        counts = Counter(run["status"] for run in runs)
        times = [run["seconds"] for run in compared if run["seconds"] is not None]
        gap = max((_open_gap(run) for run in compared if run["gap"] is not None), default=None)
        tallies = [f"{amount:,}" for amount in (len(runs), *(counts[s] for s in statuses))]
        mean = display.seconds(fmean(times) if times else None)
        lines.append([*names, *tallies, mean, display.percent(gap)])
    table = display.table(header, lines, right=header[2:])
    if not left_out:
        return table
    return (
        f"{table}\nThe seconds and gaps leave out {display.count(left_out, 'run')} on instances "
        "that not all of a problem's methods ran."
    )


def _common_instances(
    groups: Mapping[tuple[str, str], list[dict[str, Any]]],
) -> dict[str, set[str]]:
    common: dict[str, set[str]] = {}
    for (problem, _), runs in groups.items():
        own = {run["instance_id"] for run in runs}
        common[problem] = common.get(problem, own) & own
    return common


def _open_gap(run: dict[str, Any]) -> float:
    return 0.0 if within_tolerance(*(run[name] for name in _PROOF)) else float(run["gap"])
