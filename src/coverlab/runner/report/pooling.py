"""Which runs a cell or a point of a layout combines, and the notes that say so.

A method without SCIP runs once for all of SCIP's settings, and experiments can share a result, so
such a run is copied to each place where it belongs. Two versions of a method are never combined,
and cells that stand side by side are over the same cases.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from coverlab.runner.config.spec import is_scip_key
from coverlab.runner.report.blocks import outside_common_cases
from coverlab.runner.report.layout import SHIFTED_MEAN, Display, Formula, Value, admits
from coverlab.runner.report.names import without_hash
from coverlab.runner.report.runs import TAG, Run, choice, hashable, is_number, uses_scip, varying
from coverlab.runner.statistics import grouped

_OF_VARIANTS = ("method", "solver", "limits", "variant", "experiment", "version", TAG)
_Filters = Sequence[tuple[str, Any]]


@dataclass(eq=False)
class _Copy(Run):
    original: Run | None = None
    for_scip: bool = False


def with_copies(runs: Sequence[Run], names: Iterable[str]) -> Sequence[Run]:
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


def each_once(runs: Iterable[Run]) -> list[Run]:
    """For one cell or point, in which a run must not count again through its copies."""
    groups = grouped(runs, _original)
    return [group[0] for group in groups.values()]


def _for_settings(runs: Sequence[Run]) -> list[Run]:
    copies: list[Run] = []
    for case in grouped(runs, lambda run: run.case).values():
        settings = {str(_scip_values(run)): _scip_values(run) for run in case}
        unaffected = (r for r in case if not uses_scip(r.keys["problem"], r.keys["method"]))
        for alike in grouped(
            unaffected, lambda r: (str(_other_values(r.keys)), r.values[TAG])
        ).values():
            covered = {str(_scip_values(run)) for run in alike}
            copies += [
                _under_setting(alike[0], own)
                for name, own in settings.items()
                if name not in covered
            ]
    return copies


def _under_setting(run: Run, setting: dict[str, Any]) -> Run:
    keys = _other_values(run.keys) | {key: value for key, value in setting.items() if "." in key}
    return _copy(run, keys, _other_values(run.values) | setting, for_scip=True)


def _copy(run: Run, keys: dict[str, Any], values: dict[str, Any], for_scip: bool = False) -> Run:
    original = _original(run)
    return _Copy(run.record, run.case, keys, values, run.holders, run.refuted, original, for_scip)


def _original(run: Run) -> Run:
    return (run.original if isinstance(run, _Copy) else None) or run


def _scip_values(run: Run) -> dict[str, Any]:
    return {key: value for key, value in sorted(run.values.items()) if is_scip_key(key)}


def _other_values(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not is_scip_key(key)}


def unpooled_keys(layout: Display, runs: Sequence[Run]) -> tuple[list[str], list[str]]:
    """The keys of the variant, and of the instance, by which a layout must be split further.

    It would otherwise average two versions of a method, or two files of one name.
    """
    of_variants = []
    if any(run.values[TAG] for run in runs):
        # Without the instance's keys, so that no line or column changes its version midway.
        keys = [key for key in layout.split_by if not key.startswith(("problem", "seed"))]
        for value in layout.shown.values():
            if _pools((run for run in runs if value.admits(run.values)), keys, TAG, "method.name"):
                of_variants = [TAG]
    instances = {run.case[0]: run for run in runs}.values()
    hashed = (k for run in instances for k, v in run.keys.items() if without_hash(v) != v)
    of_instances: list[str] = []
    for key in dict.fromkeys(hashed):
        if _pools(runs, [*layout.split_by, *of_instances], key, key):
            of_instances.append(key)
    return of_variants, of_instances


def _pools(runs: Iterable[Run], keys: Sequence[str], key: str, name: str) -> bool:
    """Whether runs that agree in `keys`, and in `name` but for its hash, differ in `key`."""
    groups = grouped(runs, lambda r: (choice(r, keys), hashable(without_hash(r.values.get(name)))))
    return any(len({choice(run, [key]) for run in own}) > 1 for own in groups.values())


def runs_left_out(layout: Display, runs: Sequence[Run]) -> dict[str, set[Run]]:
    """For each of the layout's values, the runs that its cells or points must leave out.

    Cells stand side by side if they differ only in keys of the variant, such as `method`. Where a
    key of the instance differs, the layout itself asks for other instances.
    """
    of_variants = _variant_keys(layout.names(), runs)
    scopes = {heading: _scope(layout, value) for heading, value in layout.shown.items()}
    places: dict[Hashable, dict[Hashable, list[Run]]] = {}
    headings: dict[Hashable, list[str]] = {}
    for alike in grouped(scopes, lambda heading: str(scopes[heading])).values():
        for at, own in _layout_cells(*scopes[alike[0]], of_variants, runs):
            places.setdefault(at[0], {}).setdefault(at[1], []).extend(own)
            headings.setdefault(at, []).extend(alike)
    found: dict[str, set[Run]] = {heading: set() for heading in scopes}
    for place, sides in places.items():
        for side, own in outside_common_cases(sides).items():
            for heading in headings[place, side]:
                found[heading].update(own)
    return found


def _variant_keys(names: Iterable[str], runs: Sequence[Run]) -> set[str]:
    keys = {name for name in names if name.partition(".")[0] in _OF_VARIANTS} - {"solver.seed"}
    # A limit that only grows with the instance belongs to the instance.
    limits = {key for key in keys if key.startswith("limits.")}
    return keys - limits.difference(varying(runs, lambda run: run.case) if limits else ())


def _scope(layout: Display, value: Value) -> tuple[list[str], _Filters]:
    """The keys and filters that make the value's cells.

    A count of the runs with some outcome must not shrink to the cases where all had that outcome.
    """

    def applies(key: str) -> bool:
        is_config = key.partition(".")[0] in (*_OF_VARIANTS, "problem", "seed")
        return is_config or value.formula.aggregate != "count"

    filters = [pair for part in (layout, value) for pair in part.where.items() if applies(pair[0])]
    return list(filter(applies, layout.split_by)), filters


def _layout_cells(
    keys: Sequence[str], filters: _Filters, of_variants: Collection[str], runs: Sequence[Run]
) -> Iterator[tuple[tuple[Hashable, Hashable], list[Run]]]:
    """Each with its place, which it shares with the cells beside it, and its side in that place."""
    along = [key for key in keys if key not in of_variants]
    across = [key for key in keys if key in of_variants]
    asked = str([along, [pair for pair in filters if pair[0] not in of_variants]])
    admitted = (run for run in runs if admits(filters, run.values))
    for own in grouped(admitted, lambda run: choice(run, keys)).values():
        # With its variants, so that two values of the same runs are one side.
        side = choice(own[0], across), frozenset(run.variant for run in own)
        yield ((asked, choice(own[0], along)), side), own


def coverage_mark(formula: Formula, runs: Sequence[Run]) -> str:
    """Says "3 of 4" if a run is left out of an aggregate without having failed."""
    if formula.aggregate == "count" or len(runs) < 2:
        return ""
    stored = [(run, formula.of_run(run.values) is not None) for run in runs if run.record]
    counted = sum(has_value for _, has_value in stored)
    unexplained = any(not (has_value or run.failed) for run, has_value in stored)
    return f"{counted} of {len(stored)}" if counted and unexplained else ""


def aggregate_name(formula: Formula, pools: Iterable[Sequence[Run]]) -> str:
    """Which mean the formula takes, unless there is never more than one number to take it of."""
    pooled = (run for pool in pools if len(pool) > 1 for run in pool)
    numeric = any(is_number(formula.of_run(run.values)) for run in pooled)
    return formula.in_words if numeric else ""


def pooling_notes(
    layout: Display, pools: Sequence[Sequence[Run]], part: str, means: Collection[str]
) -> list[str]:
    """On what each `part` averages without showing it, and how, so that no mean misleads."""
    keys = dict.fromkeys(key for pool in pools for key in varying(pool))
    notes = [f"Each {part} combines the runs over {', '.join(keys)}."] if keys else []
    copies = (run for pool in pools for run in pool if isinstance(run, _Copy))
    notes += [
        f"{method} does not use SCIP, so the same runs are shown for each of SCIP's settings."
        for method in sorted({run.keys["method"] for run in copies if run.for_scip})
    ]
    if SHIFTED_MEAN in means:
        notes.append("The shifted geometric mean has a shift of 1.")
    if any("charged_seconds" in value.formula.names for value in layout.shown.values()):
        notes.append("An unsolved run of an exact method counts as at least its time limit.")
    return notes
