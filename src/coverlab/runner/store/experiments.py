"""The experiments of a store, and how two of one name become one.

Copying one store over another joins them as a merge does, unless that would mix two versions.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coverlab.core.record import Record
from coverlab.runner.config.spec import files_of
from coverlab.runner.contradictions import first_sound
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.listing import (
    Listing,
    Result,
    at_other_places,
    name_hash,
)
from coverlab.runner.store.reader import Reader
from coverlab.runner.store.revisions import Revision, Revisions

_COPY = "copy"
# An experiment's results, by run id.
_Held = Mapping[str, Record]
# The versions of each method, input file and named option.
_Versions = dict[tuple[str, ...], set[str]]


class Joined(NamedTuple):
    """`reason` says what differs, if it was kept apart. `run_ids` have a result."""

    listing: Listing
    reason: str | None
    run_ids: set[str]


class Experiments:
    """`on_split` gets an experiment's name, and that under which a copy has been kept apart."""

    def __init__(self, store: Reader, on_split: Callable[[str, str], None]) -> None:
        self._store, self._on_split = store, on_split
        self.revisions = Revisions(
            store.path / "experiments",
            "Running its experiment again then lists the runs, and computes none that is stored.",
        )
        self._cache: dict[str, tuple[list[Revision], dict[str, Joined]]] = {}

    def find(self, name: str) -> Listing | None:
        """It is the same object for as long as the experiment does not change."""
        original, is_copy, _ = name.rpartition(f"@{_COPY}")
        apart = self._resolve(name_hash(original))[1] if is_copy else {}
        found = apart.get(name) or self._resolve(name_hash(name))[1].get(name)
        return found.listing if found else None

    def all(self) -> list[Listing]:
        names = {name for key in self.revisions.documents() for name in self._resolve(key)[1]}
        return list(filter(None, map(self.find, sorted(names))))

    def notices(self) -> Iterator[str]:
        for key in self.revisions.documents():
            for name, joined in self._resolve(key)[1].items():
                if joined.reason:
                    yield (
                        f"Two copies of the experiment {name.rpartition('@')[0]!r} differ in their "
                        f"{joined.reason}, so the later one is kept apart as {name!r}."
                    )

    def add(self, listing: Listing) -> None:
        heads, old = self._settled(listing.name)
        self._write(listing.merged_into(old) if old else listing, heads, old)

    def replace(self, listing: Listing) -> None:
        self._write(listing, *self._settled(listing.name))

    def delete(self, name: str) -> None:
        self._settled(name)
        self.revisions.delete(name_hash(name))

    def tidy(self, key: str) -> None:
        """Leaves one head, in the present format."""
        heads, by_name = self._resolve(key)
        if len(heads) > 1 or any(head.is_old for head in heads):
            own, *apart = by_name.values()
            for each in apart:
                RunHistory(self._store.path, each.listing.name).catch_up(each.run_ids)
                self._write(each.listing, self.revisions.heads(name_hash(each.listing.name)), None)
                self._on_split(own.listing.name, each.listing.name)
            self._write(replace(own.listing, splits=own.listing.splits + len(apart)), heads, None)

    def _settled(self, name: str) -> tuple[list[Revision], Listing | None]:
        original, is_copy, _ = name.rpartition(f"@{_COPY}")
        for key in map(name_hash, [original, name] if is_copy else [name]):
            if len(self._resolve(key)[1]) > 1:
                self.tidy(key)
        heads, by_name = self._resolve(name_hash(name))
        return heads, by_name[name].listing if by_name else None

    def _write(self, listing: Listing, heads: list[Revision], old: Listing | None) -> None:
        if listing != old or len(heads) > 1:
            self.revisions.write(name_hash(listing.name), listing.to_json(), heads)

    def _resolve(self, key: str) -> tuple[list[Revision], dict[str, Joined]]:
        """The heads, and by name their experiment and any that have to be kept apart from it."""
        heads = self.revisions.heads(key)
        if key not in self._cache or self._cache[key][0] is not heads:
            self._cache[key] = heads, self._join_heads([self._decode(h, heads) for h in heads])
        return self._cache[key]

    def _join_heads(self, heads: list[Listing]) -> dict[str, Joined]:
        if len(heads) > 1:
            heads = [each.holding(self._store.held(each)) for each in heads]
            heads.sort(key=lambda each: -each.splits)  # one that has kept the name keeps it again
        by_name = {first.name: Joined(first, None, set()) for first in heads[:1]}

        def find(name: str) -> Listing | None:
            found = by_name.get(name) or self._resolve(name_hash(name))[1].get(name)
            return found.listing if found else None

        for theirs in heads[1:]:
            joined = join(self._store, theirs, _COPY, find)
            by_name[joined.listing.name] = joined
        return by_name

    def _decode(self, head: Revision, heads: list[Revision]) -> Listing:
        try:
            listing = Listing.from_json(head.content)
        except (ValueError, TypeError, AttributeError):
            raise self.revisions.damaged(head.path) from None
        if not head.is_old:
            return listing
        if len(heads) == 1:  # the history has what it lost if an old store was copied over this one
            lost = set(RunHistory(self._store.path, listing.name).read().had) - listing.all_runs()
            listing = replace(listing, run_ids=[*listing.run_ids, *sorted(lost)])
        return listing.holding(
            self._old_results([i for i in listing.run_ids if i not in listing.holds])
        )

    def _old_results(self, run_ids: list[str]) -> dict[str, Result]:
        """An old listing names none, and a store that was copied over its own may have others."""
        found: dict[str, Result] = {}
        doubtful: dict[str, Result] = {}
        for run_id, results in self._store.results(run_ids).items():
            copies = self._store.index.copies(run_id)
            if old := [each for each in results if any(s.is_old for s in copies[each])]:
                found[run_id] = old[0]
            else:
                doubtful |= {each.result_id: each for each in results}
        records = self._store.records(doubtful, placements=False)
        made_by_old = {record.result_id for record in records if record.family_version is None}
        for result_id, result in doubtful.items():
            if result_id in made_by_old:
                found.setdefault(result.run_id, result)
        return found


def join(
    store: Reader, theirs: Listing, source: str, find: Callable[[str], Listing | None]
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
    return Joined(_union(ours, own, replace(theirs, name=name), held), reason, {*own, *held})


def replaces(theirs: Record, ours: Record) -> bool:
    return theirs.version == ours.version and first_sound([ours, theirs]) is theirs


def _held(store: Reader, listing: Listing) -> _Held:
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
    # If the other has given up any of its runs, an experiment is behind and its plans do not count.
    if len(own_left) == len(own):
        _add_planned_versions(here, ours, own, theirs)
    if len(held_left) == len(held):
        _add_planned_versions(there, theirs, held, ours)
    for part in sorted(here.keys() & there.keys()):
        if not (here[part] <= there[part] or there[part] <= here[part]):
            return f"version of {part[-1]}"
    return None


def _versions(listing: Listing, held: _Held) -> _Versions:
    found: _Versions = {}
    for record in held.values():
        labels = listing.labels.get(record.run_id, {})
        code = {record.version, listing.version_of(record.run_id) or record.version}
        found.setdefault((record.problem, record.method), set()).update(code)
        for key, name, sha256 in files_of(record.config):
            found.setdefault((key, labels.get(key, name)), set()).add(sha256)
        for option in listing.options.keys() & map("=".join, labels.items()):
            found[option,] = set(listing.options[option])
    return found


def _add_planned_versions(found: _Versions, listing: Listing, held: _Held, other: Listing) -> None:
    """Of the runs that have no result yet, since their sweep may still be running."""
    planned = set(listing.run_ids).difference(held)
    if other.given_up.isdisjoint(planned):
        for part, version in _planned_versions(listing, planned):
            found.setdefault(part, set()).add(version)


def _planned_versions(listing: Listing, run_ids: set[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    for version in listing.methods.keys() & map(listing.version_of, run_ids):
        yield tuple(listing.methods[version]), version
    for origin in listing.origins if run_ids else ():
        yield (origin.key, Path(origin.path).name), origin.sha256
    labels = {"=".join(label) for i in run_ids for label in listing.labels.get(i, {}).items()}
    for option in listing.options.keys() & labels:
        yield from (((option,), version) for version in listing.options[option])


def _union(ours: Listing, own: _Held, theirs: Listing, held: _Held) -> Listing:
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
