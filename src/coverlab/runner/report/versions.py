"""Keeps apart the results of one variant that come from different versions, or from a rerun.

Each gets a tag after its name, as in "tuned (v1)": the experiments that hold it, and its version
where one experiment holds several.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from coverlab.core.record import Record
from coverlab.core.wording import count
from coverlab.runner.report.runs import TAG, UNTAGGED, Holder, Run, grouped, short_version
from coverlab.runner.report.setup.wording import joined

_MOST_NAMED = 3
# The runs of a method or a variant that each experiment holds under each version.
Holdings = Mapping[Holder, Sequence[Run]]


def split_versions(runs: Sequence[Run], order: Sequence[str]) -> tuple[list[Run], list[str]]:
    """The runs with their final variants, and warnings. `order` is that of the experiments.

    A result stands for two runs if two experiments share it but disagree on others of its variant.
    """
    tagged: dict[Run, list[Run]] = {}
    warnings = []
    for method, own in grouped(runs, lambda run: run.keys["method"]).items():
        held = _holdings(own, order)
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
                    for run in _runs(rival):
                        tagged.setdefault(run, []).append(_tagged(run, tag, rival))
    return [each for run in runs for each in tagged[run]], warnings


def _holdings(runs: Sequence[Run], order: Sequence[str]) -> Holdings:
    held: dict[Holder, list[Run]] = {}
    for run in runs:
        for holder in run.holders:
            held.setdefault(holder, []).append(run)
    return {h: held[h] for h in sorted(held, key=lambda holder: order.index(holder.experiment))}


def _by_variant(held: Holdings) -> Iterable[Holdings]:
    variants: dict[str, dict[Holder, list[Run]]] = {}
    for holder, runs in held.items():
        for variant, own in grouped(runs, lambda run: run.variant).items():
            variants.setdefault(variant, {})[holder] = own
    return variants.values()


def _merged(
    held: Holdings, agree: Callable[[Sequence[Run], Sequence[Run]], bool]
) -> list[Holdings]:
    """Groups in which every two holdings agree, and belong to different experiments."""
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


def _runs(held: Holdings) -> Iterable[Run]:
    return dict.fromkeys(run for runs in held.values() for run in runs)


def _versions(runs: Iterable[Run]) -> Counter[str]:
    records: Iterator[Record] = (run.record for run in runs if run.record)
    return Counter(record.version for record in records)


def _tag(holders: Sequence[Holder], doubled: set[str], *, alone: bool) -> str:
    names = [
        " ".join([name] * (not alone) + [short_version(version)] * (name in doubled))
        for name, version in holders
    ]
    many = len(names) > _MOST_NAMED
    return f"{names[0]} and {len(names) - 1} more" if many else ", ".join(names)


def _tagged(run: Run, tag: str, held: Holdings) -> Run:
    holders = [holder for holder in run.holders if holder in held]
    values = {
        UNTAGGED: run.variant,
        TAG: tag,
        "variant": f"{run.variant} ({tag})" if tag else run.variant,
        "experiment": holders[0].experiment,
    }
    return replace(run, values=run.values | values, holders=holders)


def _doubled_warning(subject: str, experiment: str, held: Holdings) -> str:
    own = {h.version: len(runs) for h, runs in held.items() if h.experiment == experiment}
    return (
        f"{experiment} holds {len(own)} versions of {subject} ({_counts(own)}), which are shown as "
        "separate variants. Run the whole sweep again to have one."
    )


def _pooled_warnings(subject: str, held: Holdings) -> list[str]:
    if len(found := _versions(_runs(held))) == 1:
        return []
    return [
        f"The runs of {subject} in {joined([holder.experiment for holder in held])} come from "
        f"{len(found)} versions of the code ({_counts(found)}), and are pooled: compare them with "
        "care."
    ]


def _counts(runs: Mapping[str, int]) -> str:
    return joined([f"{short_version(version)}: {count(n, 'run')}" for version, n in runs.items()])
