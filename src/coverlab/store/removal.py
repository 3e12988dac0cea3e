"""Takes a run or an experiment out of a store. A removal that was cut short can be done again."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from coverlab.errors import InputError, suggest
from coverlab.record import run_of
from coverlab.store import unfinished
from coverlab.store.board import clear_dead, read_boards
from coverlab.store.experiments import Listing, listing_file
from coverlab.store.ledger import Ledger
from coverlab.store.store import REPLACED, Store, full_id
from coverlab.store.tunings import tuning_files
from coverlab.store.unfinished import Unfinished

# What has left each experiment, so that any later `sync` can take it out of MLflow too.
_TRAIL = "removed"
# Or a mistyped name such as 2024 could be taken for a run.
_SHORTEST_PREFIX = 6


@dataclass(frozen=True)
class Removal:
    """What a removal takes. `experiment` is None if it is of one run.

    `run_ids` leave the store. `result_ids` are deleted, and are results of `stored` runs. `kept`
    are the runs whose result stays, since another experiment has it. `unlisted` has the runs that
    leave each experiment.
    """

    experiment: str | None
    run_ids: Sequence[str]
    result_ids: Sequence[str]
    stored: int
    kept: Sequence[str]
    unlisted: Mapping[str, Sequence[str]]


def plan_removal(store: Store, reference: str) -> Removal:
    """`reference` is the name of an experiment, or else the start of one run's id."""
    listings, stored = store.listings(), store.run_ids()
    lists = {each.name: each.all_runs() for each in listings}
    if reference in lists:
        removal = _of_experiment(store, store.listing(reference), listings)
    else:
        known = stored.union(Unfinished(store).run_ids(), *lists.values())
        if not (reference and any(run_id.startswith(reference.lower()) for run_id in known)):
            hint = suggest(reference, lists)
            raise InputError(f"The store has no run or experiment {reference!r}. {hint}")
        if len(reference) < _SHORTEST_PREFIX:
            raise InputError(
                f"The store has no experiment {reference!r}. To remove a run, give at least "
                f"{_SHORTEST_PREFIX} characters of its id."
            )
        run_id = full_id(reference, known)
        unlisted = {name: [run_id] for name, run_ids in lists.items() if run_id in run_ids}
        results = sorted(each.result_id for each in store.results([run_id]).get(run_id, ()))
        removal = Removal(None, [run_id], results, int(run_id in stored), [], unlisted)
    for board in read_boards(store):
        if board.driver != "dead" and board.experiment in removal.unlisted:
            raise InputError(
                f"A sweep of {board.experiment!r} is running (process {board.pid} on "
                f"{board.host}). Stop it or let it finish, then try again."
            )
    return removal


def _of_experiment(store: Store, own: Listing, listings: Sequence[Listing]) -> Removal:
    """Another experiment keeps what it holds, and what it once held."""
    run_ids, others = own.all_runs(), [each for each in listings if each.name != own.name]
    wanted = {i for each in others for i in (*store.held_ids(each), *each.superseded)}
    results = {result.result_id for found in store.results(run_ids).values() for result in found}
    going = sorted(results - wanted)
    return Removal(
        own.name,
        sorted(run_ids.difference(*(each.all_runs() for each in others))),
        going,
        len(set(map(run_of, going))),
        [run_of(result_id) for result_id in store.held_ids(own) if result_id in wanted],
        {own.name: sorted(run_ids)},
    )


def carry_out_removal(store: Store, reference: str, agreed: Removal) -> None:
    with store.writing():
        if plan_removal(store, reference) != agreed:
            raise InputError(
                "The store changed in the meantime, so nothing was removed. Try again."
            )
        for name, run_ids in agreed.unlisted.items():
            trail = {
                "name": name,
                "run_ids": sorted({*removed_runs(store).get(name, ()), *run_ids}),
            }
            store.write(f"{_TRAIL}/{listing_file(name)}", json.dumps(trail).encode())
            Ledger(store.path, name).strike(set(run_ids), store.scratch)
        _delete_results(store, agreed)
        # The listings go last, since they are how the same command finds what is left.
        for name, run_ids in agreed.unlisted.items():
            if agreed.experiment is None:
                store.replace_listing(_without(store.listing(name), run_ids))
            else:
                clear_dead(store, name)
                for path in tuning_files(store, name):
                    path.unlink()
                store.listing_path(name).unlink()
                Ledger(store.path, name).delete()


def removed_runs(store: Store) -> dict[str, list[str]]:
    """The ids that have been removed from each experiment. Some may be back."""
    found = {}
    for path in (store.path / _TRAIL).glob("*.json"):
        try:
            trail = json.loads(path.read_bytes())
            found[trail["name"]] = trail["run_ids"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Delete it: no run is lost.") from None
    return found


def _delete_results(store: Store, removal: Removal) -> None:
    store.delete(removal.result_ids)
    going = set(removal.run_ids)
    for folder in (REPLACED, unfinished.FOLDER):
        for path in (store.path / folder).glob("*.json.gz"):
            if run_of(path.name) in going:
                path.unlink()


def _without(listing: Listing, run_ids: Sequence[str]) -> Listing:
    return replace(
        listing,
        run_ids=[run_id for run_id in listing.run_ids if run_id not in run_ids],
        labels={run_id: own for run_id, own in listing.labels.items() if run_id not in run_ids},
        holds={run_id: own for run_id, own in listing.holds.items() if run_id not in run_ids},
        superseded=[each for each in listing.superseded if run_of(each) not in run_ids],
    )
