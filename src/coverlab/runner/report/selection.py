"""Which stored results a report covers, who holds them, and which are left to a tuning search."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.report.runs import Holder
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.results import held_results, read_records
from coverlab.runner.store.tunings import Tuning, read_tuning, tuning_keys

# What holds the runs whose experiment's file has been deleted.
_NO_EXPERIMENT = "no experiment"


class ReportedResults:
    """Those named, or else all of the store's with the oldest first.

    A result that several hold is among the `records` once. `holders` goes by result id.
    `missing` has the holders of each planned run that lacks a result, by run id and version.
    """

    def __init__(self, store: Store, names: Sequence[str]) -> None:
        self.listings = [store.listing(name) for name in names] or store.listings()
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"The experiment {repeated[0]!r} is named twice. Name each once.")
        held = {own.name: _held_records(store, own) for own in self.listings}
        if not names:
            self.listings.sort(key=lambda own: _last_finished(held[own.name]))
        self.names = [listing.name for listing in self.listings]
        self.labels = {run: own for listing in self.listings for run, own in listing.labels.items()}
        self.holders: dict[str, list[Holder]] = {}
        self.records: list[Record] = []
        self.missing: dict[tuple[str, str], list[Holder]] = {}
        done = set()
        for listing in self.listings:
            for record in held[listing.name]:
                holder = Holder(listing.name, listing.version_of(record.run_id))
                if record.result_id not in self.holders:
                    self.records.append(record)
                self.holders.setdefault(record.result_id, []).append(holder)
                done.add((record.run_id, holder.version))
        for listing in self.listings:
            for run_id in listing.run_ids:
                if (run_id, version := listing.version_of(run_id)) not in done:
                    holders = self.missing.setdefault((run_id, version), [])
                    holders.append(Holder(listing.name, version))
        self.empty = [name for name in self.names if not held[name]]
        if not names and (strays := held_results(store, None).keys() - self.holders.keys()):
            self.names.append(_NO_EXPERIMENT)
            for record in store.records(sorted(strays), placements=False):
                self.records.append(record)
                self.holders[record.result_id] = [Holder(_NO_EXPERIMENT, "")]


def _held_records(store: Store, listing: Listing) -> list[Record]:
    """Runs that an earlier version of the family built are on instances of their own.

    Unless the user has vouched for them with --keep-stale, which holds them as another version.
    """
    records = read_records(store, listing.name, placements=False)
    own = {r.result_id for r in records if listing.version_of(r.run_id) == r.version}
    by_time = sorted(records, key=lambda record: record.finished_at or "")
    latest = {r.problem: r.family_version for r in by_time if r.result_id in own}
    return [
        replace(record, instance_id=f"{record.instance_id}-{record.family_version}")
        if record.result_id in own and record.family_version != latest[record.problem]
        else record
        for record in records
    ]


def _last_finished(records: Sequence[Record]) -> str:
    return max((record.finished_at or "" for record in records), default="")


def read_tunings(store: Store, experiment: str | None, warnings: list[str]) -> list[Tuning]:
    found = []
    for key in tuning_keys(store, experiment):
        try:
            tuning = read_tuning(store, key)
            if tuning and tuning.applies_to(store.listing(tuning.experiment)):
                found.append(tuning)
        except InputError as error:
            warnings.append(str(error))
    return found


def without_searches(
    records: Sequence[Record], tunings: Sequence[Tuning], listings: Sequence[Listing]
) -> Sequence[Record]:
    """If nothing else is left, the default's runs stand for the search."""
    if not tunings:
        return records
    wanted = {listing.name: set(listing.run_ids) for listing in listings}
    for tuning in tunings:
        wanted.get(tuning.experiment, set()).difference_update(tuning.search_runs)
    searched = {run_id for tuning in tunings for run_id in tuning.search_runs}
    searched = searched.difference(*wanted.values())
    defaults = {slot.run_id for tuning in tunings for slot in tuning.trials[0].slots.values()}
    rest = [record for record in records if record.run_id not in searched]
    return rest or [record for record in records if record.run_id in defaults] or records
