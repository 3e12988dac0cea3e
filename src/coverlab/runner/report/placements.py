"""Pictures of placements, drawn by their family, or from the coordinates alone without it."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from coverlab.core.placement import plot_bare_placement
from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem
from coverlab.runner.report.curves import instance_name
from coverlab.runner.report.family import Family
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Run
from coverlab.runner.store import Store
from coverlab.runner.store.logged_config import logged_spec

if TYPE_CHECKING:
    import matplotlib.figure

# A picture needs its instance made again.
_LONGEST_BUILD = 10.0
_QUICK_BUILD = 0.5
_MOST_VECTOR_SHAPES = 1000


def placement_figures(store: Store, family: Family, names: Names) -> Iterator[Figure]:
    """The best placement on one instance, and the worst if it differs."""
    cases = [
        placed
        for runs in family.cases.values()
        if (placed := [run for run in runs if run.values.get("objective") is not None])
    ]
    runs = min(cases, key=_unfitness, default=[])
    if not runs or _build_seconds(runs[0]) > _LONGEST_BUILD:
        return
    best = min(runs, key=lambda run: (run.values["primal_gap"], not run.solved))
    worst = max(runs, key=lambda run: run.values["primal_gap"])
    shown = {"best": best} | ({"worst": worst} if worst.values["primal_gap"] else {})
    for rank, run in shown.items():
        record = next(store.records([run.record.result_id if run.record else ""]))
        note = (
            f"Found by {names.value(run.variant)} on {instance_name(family, run, names)}: "
            f"objective {record.objective:,.8g}, {record.status}, run {record.run_id}."
        )
        yield Figure(f"{family.name}: {rank} placement", [note], partial(_draw, store, record))


def _build_seconds(run: Run) -> float:
    return float(run.values["instance_seconds"] or 0.0)


def _unfitness(runs: list[Run]) -> tuple[float, bool, int]:
    """Prefers an instance that is quick to make, on which many variants ran and disagree."""
    agree = not any(run.values["primal_gap"] for run in runs)
    return max(_build_seconds(runs[0]), _QUICK_BUILD), agree, -len(runs)


def _draw(store: Store, record: Record) -> "matplotlib.figure.Figure":
    from matplotlib.figure import Figure as Canvas

    figure = Canvas(figsize=(6.4, 5.6), layout="constrained")
    try:
        spec, problem = logged_spec(record.config, store.input), get_problem(record.problem)
        problem.plot(problem.build(spec.problem_params, spec.seed), record.placement or (), figure)
    except Exception:  # a plug-in that is not loaded, or cannot draw, must not cost the report
        figure.clear()
        plot_bare_placement(record.placement or (), figure)
    for axes in figure.axes:
        parts: Any = axes.collections
        shapes = sum(max(len(part.get_offsets()), len(part.get_paths())) for part in parts)
        shapes += len(axes.get_children())
        if shapes > _MOST_VECTOR_SHAPES or axes.name == "3d":
            for part in (*axes.collections, *axes.patches, *axes.lines):
                part.set_rasterized(True)
    return figure
