"""Names each run's variant: its method with the settings that the sweep varies.

Results of one variant that come from different versions, or from a rerun, are kept apart by a tag
after the name, as in "tuned (v1)": the experiments that hold it, and its version where one
experiment holds several.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from coverlab.core.record import Record
from coverlab.core.wording import count
from coverlab.runner.config.spec import id_without_scip, is_scip_key
from coverlab.runner.report.names import joined, short_version
from coverlab.runner.report.runs import (
    DEFAULT,
    NAME_PARTS,
    TAG,
    UNTAGGED,
    Case,
    Holder,
    Run,
    scip_setting,
    uses_scip,
    value_text,
    varying,
)
from coverlab.runner.statistics import grouped

_MOST_NAMED = 3
# The runs of a method or a variant that each experiment holds under each version.
_RunsByHolder = Mapping[Holder, Sequence[Run]]


def name_variants(runs: Sequence[Run]) -> None:
    taken: dict[tuple[str, Case], dict[str, int]] = {}
    for alike in grouped(runs, lambda run: (run.values["method"], run.keys["method"])).values():
        # A method that ignores SCIP's settings ran under whichever came first for the instance.
        by_scip = any(map(scip_setting, alike)) and _is_split_by_scip(alike)
        for run, parts in _name_parts(alike, by_scip):
            # Two runs may read alike, whereas two results of one run are told apart by a tag.
            seen = taken.setdefault((" ".join(parts), run.case), {})
            repeat = seen.setdefault(run.record.run_id if run.record else "", len(seen) + 1)
            if repeat > 1:
                parts.append(f"({repeat})")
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


def split_versions(runs: Sequence[Run], order: Sequence[str]) -> tuple[list[Run], list[str]]:
    """The runs with their final variants, and warnings. `order` is that of the experiments.

    A result stands for two runs if two experiments share it but disagree on others of its variant.
    """
    tagged: dict[Run, list[Run]] = {}
    warnings = []
    for method, own in grouped(runs, lambda run: run.keys["method"]).items():
        held = _by_holder(own, order)
        versions = _merged(held, _same_code)
        doubled = {a.experiment for a, b in combinations(held, 2) if a.experiment == b.experiment}
        subject = f"{method} for {own[0].keys['problem']}"
        warnings += [_doubled_warning(subject, name, held) for name in order if name in doubled]
        for version in versions:
            warnings += _pooled_warnings(subject, version)
            for variant in _by_variant(version):
                rivals = _merged(variant, _never_disagree)
                for rival in rivals:
                    named = rival if len(rivals) > 1 else version if len(versions) > 1 else ()
                    tag = _tag(list(named), doubled, alone=len(order) == 1)
                    for run in _all_runs(rival):
                        tagged.setdefault(run, []).append(_tagged(run, tag, rival))
    return [each for run in runs for each in tagged[run]], warnings


def _by_holder(runs: Sequence[Run], order: Sequence[str]) -> _RunsByHolder:
    held: dict[Holder, list[Run]] = {}
    for run in runs:
        for holder in run.holders:
            held.setdefault(holder, []).append(run)
    return {h: held[h] for h in sorted(held, key=lambda holder: order.index(holder.experiment))}


def _by_variant(held: _RunsByHolder) -> Iterable[_RunsByHolder]:
    variants: dict[str, dict[Holder, list[Run]]] = {}
    for holder, runs in held.items():
        for variant, own in grouped(runs, lambda run: run.variant).items():
            variants.setdefault(variant, {})[holder] = own
    return variants.values()


def _merged(
    held: _RunsByHolder, agree: Callable[[Sequence[Run], Sequence[Run]], bool]
) -> list[_RunsByHolder]:
    """Groups in which every two holders agree, and are different experiments."""
    groups: list[dict[Holder, Sequence[Run]]] = []
    for holder, runs in held.items():
        for group in groups:
            if all(h.experiment != holder.experiment and agree(runs, group[h]) for h in group):
                group[holder] = runs
                break
        else:
            groups.append({holder: runs})
    return list(groups)


def _same_code(first: Sequence[Run], second: Sequence[Run]) -> bool:
    """Or one experiment took over all of the other's results, as --keep-stale does."""
    ours, theirs = set(first), set(second)
    return _versions(ours).keys() == _versions(theirs).keys() or ours <= theirs or theirs <= ours


def _never_disagree(first: Sequence[Run], second: Sequence[Run]) -> bool:
    by_case = {run.case: run for run in first}
    return all(by_case.get(run.case, run) is run for run in second)


def _all_runs(held: _RunsByHolder) -> Iterable[Run]:
    return dict.fromkeys(run for runs in held.values() for run in runs)


def _versions(runs: Iterable[Run]) -> Counter[str]:
    records: Iterator[Record] = (run.record for run in runs if run.record)
    return Counter(record.version for record in records)


def _tag(holders: Sequence[Holder], doubled: set[str], *, alone: bool) -> str:
    def label(name: str, version: str) -> str:
        if name not in doubled:
            return "" if alone else name
        return short_version(version) if alone else f"{name} {short_version(version)}"

    names = [label(*holder) for holder in holders]
    many = len(names) > _MOST_NAMED
    return f"{names[0]} and {len(names) - 1} more" if many else ", ".join(names)


def _tagged(run: Run, tag: str, held: _RunsByHolder) -> Run:
    holders = [holder for holder in run.holders if holder in held]
    values = {
        UNTAGGED: run.variant,
        TAG: tag,
        "variant": f"{run.variant} ({tag})" if tag else run.variant,
        "experiment": holders[0].experiment,
    }
    return replace(run, values=run.values | values, holders=holders)


def _doubled_warning(subject: str, experiment: str, held: _RunsByHolder) -> str:
    own = {h.version: len(runs) for h, runs in held.items() if h.experiment == experiment}
    return (
        f"{experiment} holds {len(own)} versions of {subject} ({_counts(own)}), which are shown as "
        "separate variants. Run the whole sweep again to have one."
    )


def _pooled_warnings(subject: str, held: _RunsByHolder) -> list[str]:
    if len(found := _versions(_all_runs(held))) == 1:
        return []
    return [
        f"The runs of {subject} in {joined([holder.experiment for holder in held])} come from "
        f"{len(found)} versions of the code ({_counts(found)}), and are pooled: compare them with "
        "care."
    ]


def _counts(runs: Mapping[str, int]) -> str:
    return joined([f"{short_version(version)}: {count(n, 'run')}" for version, n in runs.items()])
