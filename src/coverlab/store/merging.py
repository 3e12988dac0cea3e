"""Copies stores into one. Sources are only read, and each step can be done again.

Every result is kept. The experiments go after all results, so a kill leaves no half of anything.
"""

import contextlib
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from coverlab.contradictions import Contradiction, find_contradictions, first_sound
from coverlab.errors import InputError
from coverlab.record import Record
from coverlab.store import tunings, unfinished, versions
from coverlab.store.experiments import Listing, Result, at_other_places
from coverlab.store.ledger import Account, Ledger
from coverlab.store.store import REPLACED, Store
from coverlab.store.unfinished import Unfinished
from coverlab.sweep.spec import files_of

_FOLDERS = (
    "runs",
    "traces",
    "logs",
    "inputs",
    "experiments",
    "ledger",
    REPLACED,
    versions.FOLDER,
    unfinished.FOLDER,
    tunings.FOLDER,
)
# With several sources, a run counts under the first of these that applies.
_OUTCOMES = ("added", "replaced", "kept", "same")
_Held = Mapping[str, Record]


class Merger:
    """`experiments` are the names that the sources' experiments have in the target."""

    def __init__(self, target: Store, notify: Callable[[str], None]) -> None:
        self._target, self._notify = target, notify
        self._outcomes: dict[str, str] = {}
        self.set_aside = 0
        self.contradictions: list[Contradiction] = []
        self.experiments: set[str] = set()

    def counts(self) -> dict[str, int]:
        counts = Counter(self._outcomes.values())
        return {outcome: counts[outcome] for outcome in _OUTCOMES}

    def merge(self, source: Store) -> None:
        # First, so that whatever a running sweep adds meanwhile is not missed as if it were gone.
        theirs = [(each, source.account(each)) for each in _settled(source)]
        target = self._target
        target.create()
        with target.writing():
            ours = list(_settled(target))
            for listing in ours:
                target.replace_listing(listing)
        self._copy_inputs(source)
        for folder in (REPLACED, unfinished.FOLDER):
            for path in _files(source.path / folder, "*.json.gz"):
                self._copy(source, path)
        outdated = {i for each, _ in theirs for i in each.superseded}
        self._merge_results(source, outdated, {i for each in ours for i in each.superseded})
        for listing, account in theirs:
            with target.writing():
                name = self._merge_listing(source, listing, account)
                self._merge_tunings(source, listing.name, name)
        tries = Unfinished(target)
        for record in target.records(tries.run_ids(), placements=False):
            tries.settle(record)

    def _copy_inputs(self, source: Store) -> None:
        for path in _files(source.path / "inputs", "[0-9a-f]" * 64):
            if not (self._target.path / "inputs" / path.name).exists():
                try:
                    self._target.add_inputs({path.name: source.input(path.name)})
                except InputError as error:  # one damaged file must not hold up all the runs
                    self._notify(f"{error} It was not copied.")

    def _copy(self, source: Store, path: Path) -> None:
        name = path.relative_to(source.path)
        if not (self._target.path / name).exists():
            with contextlib.suppress(FileNotFoundError), self._target.writing():
                self._target.write(name, path.read_bytes())

    def _merge_results(self, source: Store, redone_there: set[str], redone_here: set[str]) -> None:
        """Only the runs that the stores disagree on are decoded."""
        target, offered = self._target, source.results(None)
        stored = target.results(offered)
        latest = {own[0].result_id for own in stored.values()}
        known = {result.result_id for own in stored.values() for result in own}
        result_ids = [result.result_id for own in offered.values() for result in own]
        incomplete = self._incomplete(source, known.intersection(result_ids))
        rivals = {}
        for run_id, (theirs, *_) in offered.items():
            if run_id not in stored:
                self._count(run_id, "added")
                latest.add(theirs.result_id)
            elif stored[run_id][0] == theirs:
                self._count(run_id, "same")
            else:
                rivals[stored[run_id][0]] = theirs
        due = [each for each in result_ids if each not in known or each in incomplete]
        # A file at a time, so a sweep that writes to the store waits briefly.
        for ids in source.by_file([each for each in due if each in latest]):
            with target.writing():
                target.put_latest(source.batch(ids))
        for ids in source.by_file([each for each in due if each not in latest]):
            with target.writing():
                target.put_other(source.batch(ids))
        self._settle(rivals, redone_there, redone_here)

    def _incomplete(self, source: Store, result_ids: set[str]) -> set[str]:
        """The target may have these results from a copy that lacked their traces or logs."""
        bare = result_ids - _traced(self._target, result_ids)
        unlogged = (each for each in result_ids if not self._target.log_path(each).exists())
        return _traced(source, bare) | {i for i in unlogged if source.log_path(i).exists()}

    def _settle(
        self, rivals: Mapping[Result, Result], redone_there: set[str], redone_here: set[str]
    ) -> None:
        """Decides whether the target's result or the source's is the run's row in `runs/`."""
        ids = [result.result_id for pair in rivals.items() for result in pair]
        records = {r.result_id: r for r in self._target.records(ids, placements=False)}
        winners = []
        for pair in rivals.items():
            ours, theirs = (records[result.result_id] for result in pair)
            if ours.version == theirs.version:
                self.contradictions += find_contradictions([ours, theirs])
            wins = theirs.result_id not in redone_here and (
                ours.result_id in redone_there or _replaces(theirs, ours)
            )
            self._count(ours.run_id, "replaced" if wins else "kept")
            winners += [theirs.result_id] if wins else []
        self.set_aside += len(rivals)
        with self._target.writing():
            self._target.promote(winners)
            self._target.tidy()

    def _count(self, run_id: str, outcome: str) -> None:
        so_far = self._outcomes.get(run_id, outcome)
        self._outcomes[run_id] = min(so_far, outcome, key=_OUTCOMES.index)

    def _merge_listing(self, source: Store, theirs: Listing, account: Account) -> str:
        """It joins the target's experiment of that name, unless that would mix two versions."""
        target, held, reason = self._target, self._held(theirs), None
        for name in _names(theirs.name, source):
            ours = target.listing(name) if target.has_listing(name) else Listing(name)
            own = self._held(ours)
            if not (difference := _difference(ours, own, theirs, held)):
                break
            reason = reason or difference
        if reason:
            self._notify(
                f"The experiment {theirs.name!r} of {source.path} has another {reason} than the "
                f"one in the store, so it is kept apart as {name!r}."
            )
        joined = _joined(ours, own, replace(theirs, name=name), held)
        unknown = {*account.unknown, *target.account(ours).unknown}
        Ledger(target.path, name).catch_up({*account.had, *own, *held}, unknown)
        target.replace_listing(joined)
        self.experiments.add(name)
        return name

    def _held(self, listing: Listing) -> _Held:
        records = self._target.records(self._target.held_ids(listing), placements=False)
        return {record.run_id: record for record in records}

    def _merge_tunings(self, source: Store, old_name: str, name: str) -> None:
        """Of two copies of one search, the one that got further with the present code stays."""
        for path in tunings.tuning_files(source, old_name):
            try:
                theirs = tunings.read_tuning(path).model_copy(update={"experiment": name})
                place, listing = theirs.path(self._target), self._target.listing(name)
                copies = [tunings.read_tuning(place), theirs] if place.exists() else [theirs]
                max(copies, key=lambda t: (t.applies_to(listing), t.progress())).save(self._target)
            except InputError as error:
                self._notify(f"{error} It was not merged.")


def _settled(store: Store) -> Iterator[Listing]:
    return (listing.holding(store.held(listing)) for listing in store.listings())


def _traced(store: Store, result_ids: set[str]) -> set[str]:
    tables = map(store.trace_table, store.by_file(result_ids))
    return {result_id for table in tables for result_id in table[0].unique().to_pylist()}


def _replaces(theirs: Record, ours: Record) -> bool:
    return theirs.version == ours.version and first_sound([ours, theirs]) is theirs


def _names(name: str, source: Store) -> Iterator[str]:
    """The same at each merge, so that a source which has grown joins its own experiment."""
    folder = source.path.resolve()
    apart = f"{name}@{folder.parent.name if folder.name == 'results' else folder.name}"
    return itertools.chain([name, apart], (f"{apart}-{number}" for number in itertools.count(2)))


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


def _joined(ours: Listing, own: _Held, theirs: Listing, held: _Held) -> Listing:
    """What the target says of an experiment stays, unless the source has computed it again."""

    def takes_over(run_id: str) -> bool:
        mine, other = own.get(run_id), held.get(run_id)
        if other and _gave_up(ours, other):
            return False
        if mine is None:
            return bool(other) or run_id not in ours.holds
        return _gave_up(theirs, mine) or bool(other and _replaces(other, mine))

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


def check_readable(source: Store) -> None:
    """A folder that cannot be listed would look empty, and the merge complete."""

    def refuse(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise InputError(f"Cannot read {error.filename}: {error.strerror}. Nothing was merged.")

    for name in _FOLDERS:
        for folder, _, files in os.walk(source.path / name, onerror=refuse):
            for file in files:
                try:
                    Path(folder, file).open("rb").close()
                except OSError as error:
                    refuse(error)


def _files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if path.is_file())
