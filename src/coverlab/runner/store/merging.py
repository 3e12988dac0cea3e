"""Copies stores into one. Sources are only read, and each step can be done again.

Every result is kept. The experiments go after all results, so a kill leaves no half of anything.
"""

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Literal, get_args

from coverlab.core.errors import InputError
from coverlab.runner.contradictions import Contradiction, find_contradictions
from coverlab.runner.store import schema, segments, tunings
from coverlab.runner.store.experiments import join, replaces
from coverlab.runner.store.history import PastRuns, RunHistory
from coverlab.runner.store.listing import Listing, Result
from coverlab.runner.store.removal import keep_reserve
from coverlab.runner.store.store import PACKED_FOLDERS, Store
from coverlab.runner.store.unfinished import Unfinished

_FOLDERS = (
    *segments.FOLDERS,
    *segments.BESIDE,
    *PACKED_FOLDERS,
    "inputs",
    "experiments",
    "ledger",
    "tunings",
)
# With several sources, a run counts under the first of these that applies.
_Outcome = Literal["added", "replaced", "kept", "same"]
_OUTCOMES: tuple[_Outcome, ...] = get_args(_Outcome)


class Merger:
    """`experiments` are the names that the sources' experiments have in the target."""

    def __init__(self, target: Store, notify: Callable[[str], None]) -> None:
        self._target, self._notify = target, notify
        self._outcomes: dict[str, _Outcome] = {}
        self.set_aside = 0
        self.contradictions: list[Contradiction] = []
        self.experiments: set[str] = set()

    def counts(self) -> dict[str, int]:
        counts = Counter(self._outcomes.values())
        return {outcome: counts[outcome] for outcome in _OUTCOMES}

    def merge(self, source: Store) -> None:
        # First, so that whatever a running sweep adds meanwhile is not missed as if it were gone.
        theirs = [(each, source.past_runs(each)) for each in _settled(source)]
        target = self._target
        with target.writing():
            ours = list(_settled(target))
            for listing in ours:
                target.experiments.replace(listing)
            self._copy_inputs(source)
            self._copy_packed_records(source)
            outdated = {i for each, _ in theirs for i in each.superseded}
            self._merge_results(source, outdated, {i for each in ours for i in each.superseded})
            for listing, past in theirs:
                name = self._merge_listing(source, listing, past)
                tunings.copy_tunings(source, listing.name, target, name, self._notify)
            target.tidy(compact=True)
            keep_reserve(target.path)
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

    def _copy_packed_records(self, source: Store) -> None:
        for folder in PACKED_FOLDERS:
            for path in _files(source.path / folder, "*.json.gz"):
                if not (self._target.path / folder / path.name).exists():
                    with contextlib.suppress(FileNotFoundError):
                        self._target.write(Path(folder, path.name), path.read_bytes())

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
        for folder in (segments.INCOMING, segments.VERSIONS):
            own = [each for each in due if (each in latest) == (folder == segments.INCOMING)]
            target.writer.put(source.tables(own, schema.WHOLE.names), folder)
        self._settle(rivals, redone_there, redone_here)

    def _incomplete(self, source: Store, result_ids: set[str]) -> set[str]:
        """The target may have these results from a copy that lacked their traces or logs."""
        ours, theirs = (_extras(store, result_ids) for store in (self._target, source))
        return {each for each, count in theirs.items() if count > ours.get(each, 0)}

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
                ours.result_id in redone_there or replaces(theirs, ours)
            )
            self._count(ours.run_id, "replaced" if wins else "kept")
            if wins:
                winners.append(theirs.result_id)
        self.set_aside += len(rivals)
        self._target.promote(winners)

    def _count(self, run_id: str, outcome: _Outcome) -> None:
        so_far = self._outcomes.get(run_id, outcome)
        self._outcomes[run_id] = min(so_far, outcome, key=_OUTCOMES.index)

    def _merge_listing(self, source: Store, theirs: Listing, past: PastRuns) -> str:
        """It joins the target's experiment of that name, unless that would mix two versions."""
        target, folder = self._target, source.path.resolve()
        source_name = folder.parent.name if folder.name == "results" else folder.name
        listing, reason, stored = join(target, theirs, source_name, target.experiments.find)
        if reason:
            self._notify(
                f"The experiment {theirs.name!r} of {source.path} has another {reason} than the "
                f"one in the store, so it is kept apart as {listing.name!r}."
            )
        ours = target.experiments.find(listing.name) or Listing(listing.name)
        unknown = {*past.unknown, *target.past_runs(ours).unknown}
        RunHistory(target.path, listing.name).catch_up({*past.had, *stored}, unknown)
        target.experiments.replace(listing)
        self.experiments.add(listing.name)
        return listing.name


def _settled(store: Store) -> Iterator[Listing]:
    return (listing.holding(store.held(listing)) for listing in store.listings())


def _extras(store: Store, result_ids: set[str]) -> dict[str, int]:
    tables = store.tables(result_ids, segments.EXTRAS)
    return {key: count for rows in tables for key, count in segments.count_extras(rows).items()}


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
