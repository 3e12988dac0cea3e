"""Makes one experiment of two with the same name, unless that would mix two versions."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coverlab.core.record import Record
from coverlab.runner.config.spec import files_of
from coverlab.runner.contradictions import first_sound
from coverlab.runner.store.experiments import Listing, at_other_places
from coverlab.runner.store.versions import Versions

_Held = Mapping[str, Record]


class Joined(NamedTuple):
    """`reason` says what differs, if it was kept apart. `run_ids` have a result."""

    listing: Listing
    reason: str | None
    run_ids: set[str]


def join(
    store: Versions, theirs: Listing, source: str, find: Callable[[str], Listing | None]
) -> Joined:
    """With the experiment of its name that `find` gives, or else with NAME@SOURCE.

    The names are the same each time, so a source that has grown joins its own experiment.
    """
    apart, held, reason = f"{theirs.name}@{source}", _held(store, theirs), None
    for name in itertools.chain([theirs.name, apart], (f"{apart}-{n}" for n in itertools.count(2))):
        ours = find(name) or Listing(name)
        own = _held(store, ours)
        if not (difference := _difference(ours, own, theirs, held)):
            break
        reason = reason or difference
    return Joined(_joined(ours, own, replace(theirs, name=name), held), reason, {*own, *held})


def replaces(theirs: Record, ours: Record) -> bool:
    return theirs.version == ours.version and first_sound([ours, theirs]) is theirs


def _held(store: Versions, listing: Listing) -> _Held:
    return {r.run_id: r for r in store.records(store.held_ids(listing), placements=False)}


def _gave_up(listing: Listing, record: Record) -> bool:
    return record.result_id in listing.given_up or record.run_id in listing.given_up


def _difference(ours: Listing, own: _Held, theirs: Listing, held: _Held) -> str | None:
    """What two experiments have in different versions. What one has given up does not count."""
    own_left = {run_id: r for run_id, r in own.items() if not _gave_up(theirs, r)}
    held_left = {run_id: r for run_id, r in held.items() if not _gave_up(ours, r)}
    if len(own_left) < len(own) and len(held_left) < len(held):
        return "choice of results"
    for run_id in own_left.keys() & held_left.keys():
        if own[run_id].version != held[run_id].version:
            return f"version of {own[run_id].method}"
    here, there = _versions(ours, own_left), _versions(theirs, held_left)
    for listing, records, left, other, found in (
        (ours, own, own_left, theirs, here),
        (theirs, held, held_left, ours, there),
    ):
        planned = set(listing.run_ids).difference(records)
        if len(left) == len(records) and other.given_up.isdisjoint(planned):  # else it is behind
            for part, version in _planned_versions(listing, planned):
                found.setdefault(part, set()).add(version)
    for part in sorted(here.keys() & there.keys()):
        if not (here[part] <= there[part] or there[part] <= here[part]):
            return f"version of {part[-1]}"
    return None


def _versions(listing: Listing, held: _Held) -> dict[tuple[str, ...], set[str]]:
    """Of each method, input file and named option."""
    found: dict[tuple[str, ...], set[str]] = {}
    for record in held.values():
        labels = listing.labels.get(record.run_id, {})
        code = {record.version, listing.version_of(record.run_id) or record.version}
        found.setdefault((record.problem, record.method), set()).update(code)
        for key, name, sha256 in files_of(record.config):
            found.setdefault((key, labels.get(key, name)), set()).add(sha256)
        for option in listing.options.keys() & map("=".join, labels.items()):
            found[option,] = set(listing.options[option])
    return found


def _planned_versions(listing: Listing, run_ids: set[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """The same for runs that have no result yet, since their sweep may still be running."""
    for version in listing.methods.keys() & map(listing.version_of, run_ids):
        yield tuple(listing.methods[version]), version
    for origin in listing.origins if run_ids else ():
        yield (origin.key, Path(origin.path).name), origin.sha256
    labels = {"=".join(label) for i in run_ids for label in listing.labels.get(i, {}).items()}
    for option in listing.options.keys() & labels:
        yield from (((option,), version) for version in listing.options[option])


def _joined(ours: Listing, own: _Held, theirs: Listing, held: _Held) -> Listing:
    """What the target says of an experiment stays, unless the source has computed it again."""

    def takes_over(run_id: str) -> bool:
        mine, other = own.get(run_id), held.get(run_id)
        if other and _gave_up(ours, other):
            return False
        if mine is None:
            return bool(other) or run_id not in ours.holds
        return _gave_up(theirs, mine) or bool(other and replaces(other, mine))

    run_ids = [run_id for run_id in theirs.run_ids if run_id not in ours.given_up]
    is_ahead = not ours.run_ids or not theirs.given_up.isdisjoint(ours.run_ids)
    return replace(
        theirs,
        description=ours.description or theirs.description,
        report=theirs.report if ours.report is None else ours.report,
        run_ids=run_ids,
        labels={**theirs.labels, **ours.labels},
        holds={run_id: theirs.holds[run_id] for run_id in filter(takes_over, run_ids)},
        origins=theirs.origins if is_ahead else at_other_places(theirs.origins, ours.origins),
        options=theirs.options if is_ahead else {**theirs.options, **ours.options},
    ).merged_into(ours)
