"""Which runs of a tuning experiment the report's usual tables compare, and with what."""

from collections.abc import Sequence

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.report.family import Family
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.tunings import Tuning, read_tuning, tuning_keys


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


def tuned_from(family: Family, tunings: Sequence[Tuning]) -> str | None:
    """In an experiment that only tunes, the baseline is the default."""
    runs = {run.record.run_id: run for run in family.runs if run.record}
    slots = ((t.number, s.run_id) for own in tunings for t in own.trials for s in t.slots.values())
    numbers = {run_id: number for number, run_id in slots}
    defaults = (run for run_id, run in runs.items() if numbers.get(run_id) == 0)
    found = next(defaults, None) if runs.keys() <= numbers.keys() else None
    return f"variant={found.variant}" if found else None
