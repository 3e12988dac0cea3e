"""Shows a run in each of the places where it belongs, in a table or a plot that splits by them.

A method without SCIP runs once for all of SCIP's settings, and experiments can share a result.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from coverlab.runner.report.runs import TAG, Run, grouped, is_scip_key, uses_scip


@dataclass(eq=False)
class _StandIn(Run):
    original: Run | None = None
    for_scip: bool = False


def with_stand_ins(runs: Sequence[Run], names: Iterable[str]) -> Sequence[Run]:
    """The runs, and their copies for other settings and experiments if `names` has such keys."""
    names = list(names)
    if any(map(is_scip_key, names)):
        runs = [*runs, *_for_settings(runs)]
    if "experiment" in names:
        runs = [
            _copy(run, run.keys, run.values | {"experiment": holder.experiment}) if place else run
            for run in runs
            for place, holder in enumerate(run.holders)
        ]
    return runs


def _for_settings(runs: Sequence[Run]) -> list[Run]:
    copies: list[Run] = []
    for case in grouped(runs, lambda run: run.case).values():
        settings = {str(_scip(run)): _scip(run) for run in case}
        unaffected = (r for r in case if not uses_scip(r.keys["problem"], r.keys["method"]))
        for alike in grouped(unaffected, lambda r: (str(_others(r.keys)), r.values[TAG])).values():
            covered = {str(_scip(run)) for run in alike}
            copies += [
                _under(alike[0], own) for name, own in settings.items() if name not in covered
            ]
    return copies


def each_once(runs: Iterable[Run]) -> list[Run]:
    """For one cell or point, in which a run must not count again through its copies."""
    groups = grouped(runs, _original)
    return [group[0] for group in groups.values()]


def stand_in_notes(pools: Iterable[Sequence[Run]]) -> list[str]:
    copies = (run for pool in pools for run in pool if isinstance(run, _StandIn))
    methods = {run.keys["method"] for run in copies if run.for_scip}
    return [
        f"{method} does not use SCIP, so the same runs are shown for each of SCIP's settings."
        for method in sorted(methods)
    ]


def _scip(run: Run) -> dict[str, Any]:
    return {key: value for key, value in sorted(run.values.items()) if is_scip_key(key)}


def _others(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not is_scip_key(key)}


def _original(run: Run) -> Run:
    return (run.original if isinstance(run, _StandIn) else None) or run


def _under(run: Run, setting: dict[str, Any]) -> Run:
    keys = _others(run.keys) | {key: value for key, value in setting.items() if "." in key}
    return _copy(run, keys, _others(run.values) | setting, for_scip=True)


def _copy(run: Run, keys: dict[str, Any], values: dict[str, Any], for_scip: bool = False) -> Run:
    original = _original(run)
    return _StandIn(
        run.record, run.case, keys, values, run.holders, run.refuted, original, for_scip
    )
