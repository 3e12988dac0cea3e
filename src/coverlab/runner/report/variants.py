"""Names each run's variant: its method with the settings that the sweep varies."""

from collections.abc import Callable, Iterator, Sequence

from coverlab.runner.config.spec import id_without_scip
from coverlab.runner.report.runs import (
    DEFAULT,
    NAME_PARTS,
    Case,
    Run,
    grouped,
    is_scip_key,
    scip_setting,
    uses_scip,
    value_text,
    varying,
)


def name_variants(runs: Sequence[Run]) -> None:
    taken: dict[tuple[str, Case], dict[str, int]] = {}
    for alike in grouped(runs, lambda run: (run.values["method"], run.keys["method"])).values():
        # A method that ignores SCIP's settings ran under whichever came first for the instance.
        by_scip = any(map(scip_setting, alike)) and _is_split_by_scip(alike)
        for run, parts in _name_parts(alike, by_scip):
            # Two runs may read alike, whereas two results of one run are told apart by a tag.
            seen = taken.setdefault((" ".join(parts), run.case), {})
            repeat = seen.setdefault(run.record.run_id if run.record else "", len(seen) + 1)
            parts += [f"({repeat})"] if repeat > 1 else []
            run.values |= {"variant": " ".join(parts), NAME_PARTS: parts}


def _name_parts(runs: Sequence[Run], by_scip: bool) -> Iterator[tuple[Run, list[str]]]:
    """A named option stands for its keys, except those that the sweep varies under that name."""
    is_named = runs[0].values["method"] != runs[0].keys["method"]
    common = _differing(runs, lambda key: key.startswith("method."), per_problem=is_named)
    # A limit that only grows with the instance makes no new variant.
    limits = [key for key in varying(runs, lambda run: run.case) if key.startswith("limits.")]
    for solver, own in grouped(runs, lambda run: by_scip and run.values["solver"]).items():
        named = [solver] if solver and solver != DEFAULT else []
        scip = _differing(own, is_scip_key, per_problem=bool(named)) if by_scip else []
        for run in own:
            setting = scip_setting(run)
            shown = [
                k for k in (*common, *scip, *limits) if k in (setting if k in scip else run.keys)
            ]
            words = (f"{_short(key)}={value_text(run.keys[key])}" for key in shown)
            yield run, [run.values["method"], *named, *words]


def _differing(runs: Sequence[Run], wanted: Callable[[str], bool], per_problem: bool) -> list[str]:
    """With `per_problem`, a key that only follows the problem's keys does not count."""
    groups = grouped(
        runs, lambda run: per_problem and run.record and str(run.record.config["problem"])
    )
    keys = dict.fromkeys(key for run in runs for key in run.keys if wanted(key))
    return [
        key
        for key in keys
        if any(run.keys.get(key) != own[0].keys.get(key) for own in groups.values() for run in own)
    ]


def _is_split_by_scip(runs: Sequence[Run]) -> bool:
    if uses_scip(runs[0].keys["problem"], runs[0].keys["method"]):
        return True
    configs = {run.record.run_id: run.record.config for run in runs if run.record}
    works = list(map(id_without_scip, configs.values()))
    return len(set(works)) < len(works)


def _short(key: str) -> str:
    return key.removeprefix("method.").removeprefix("solver.params.").removeprefix("solver.")
