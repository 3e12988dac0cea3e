"""Takes a run or an experiment out of a store. A removal that was cut short can be done again.

That means rewriting the files which it shares with others, so a store reserves some disk space.
"""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from coverlab.core.errors import InputError, suggest
from coverlab.core.record import run_of
from coverlab.runner.store.files import SCRATCH, Change, DiskFullError, file_size
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.listing import Listing, name_hash
from coverlab.runner.store.schema import unpack
from coverlab.runner.store.segments import BESIDE, FOLDERS
from coverlab.runner.store.store import PACKED_FOLDERS, Store, full_id
from coverlab.runner.store.sweep_status import clear_dead_statuses, read_statuses
from coverlab.runner.store.tunings import tuning_keys
from coverlab.runner.store.unfinished import Unfinished

_SHA256 = re.compile("[0-9a-f]{64}")
# Or a mistyped name such as 2024 could be taken for a run.
_SHORTEST_PREFIX = 6
_RESERVE, _LEAST_RESERVE_BYTES = ".reserve", 2**20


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
    for sweep in read_statuses(store):
        if sweep.driver != "dead" and sweep.experiment in removal.unlisted:
            raise InputError(
                f"A sweep of {sweep.experiment!r} is running (process {sweep.pid} on "
                f"{sweep.host}). Stop it or let it finish, then try again."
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
    """What needs no free space comes first. The upgrade of an old store needs most, and is last."""
    with store.writing(upgrade=False):
        if plan_removal(store, reference) != agreed:
            raise InputError(
                "The store changed in the meantime, so nothing was removed. Try again."
            )
        going, run_ids = set(agreed.result_ids), set(agreed.run_ids)
        removed = run_ids.union(going, map(run_of, going))
        needless = _packed_files(store, run_ids)[0] + _unused_inputs(store, agreed)
        with Change(store.path / SCRATCH) as change:
            for path in needless:
                change.delete(path)
        store.writer.delete_whole(going)
        store.writer.drop_orphans(removed)
        store.mark_format()
        store.writer.delete(going)
        store.writer.drop_orphans(removed)
        # The listings go last, since they are how the same command finds what is left.
        for name, unlisted in agreed.unlisted.items():
            _unlist(store, name, unlisted, is_whole=agreed.experiment is not None)
        with contextlib.suppress(DiskFullError):
            store.tidy()


def removed_runs(store: Store) -> dict[str, set[str]]:
    """The ids that have left each experiment, so that any later `sync` takes them out of MLflow.

    Some may be back.
    """
    found: dict[str, set[str]] = {}
    for head in (head for key in store.removals.documents() for head in store.removals.heads(key)):
        try:
            found.setdefault(head.content["name"], set()).update(head.content["run_ids"])
        except (KeyError, TypeError):
            raise store.removals.damaged(head.path) from None
    return found


def _unlist(store: Store, name: str, run_ids: Sequence[str], *, is_whole: bool) -> None:
    history = RunHistory(store.path, name)
    # Each removal has a document of its own, so it needs no room for the earlier ones.
    key = f"{name_hash(name)}-{name_hash(' '.join(run_ids))}"
    if not store.removals.heads(key):
        store.removals.write(key, {"name": name, "run_ids": run_ids}, [])
    history.remove(set(run_ids))
    if is_whole:
        clear_dead_statuses(store, name)
        for key in tuning_keys(store, name):
            store.tunings.delete(key)
        store.experiments.delete(name)
        history.delete()
    else:
        store.experiments.replace(_without(store.listing(name), run_ids))


def _packed_files(store: Store, run_ids: Collection[str]) -> tuple[list[Path], list[Path]]:
    """The interrupted tries and the replaced records of these runs, and those of the others."""
    folders = (store.path / name for name in PACKED_FOLDERS)
    paths = [path for folder in folders for path in folder.glob("*.json.gz")]
    own = [path for path in paths if run_of(path.name) in run_ids]
    return own, sorted({*paths} - {*own})


def _unused_inputs(store: Store, removal: Removal) -> list[Path]:
    """Those that no result that stays names, and that no other experiment may need."""
    others = [each for each in store.listings() if each.name not in removal.unlisted]
    used = {sha256 for each in others for sha256 in each.inputs}
    staying = {result.result_id for own in store.results(None).values() for result in own}
    for rows in store.tables(staying.difference(removal.result_ids), ["config", "environment"]):
        for column in rows.columns:
            used.update(_SHA256.findall(" ".join(column.unique().to_pylist())))
    for path in _packed_files(store, set(removal.run_ids))[1]:
        with contextlib.suppress(FileNotFoundError):  # its run has just finished
            record = unpack(path)[0]
            used.update(_SHA256.findall(json.dumps([record.config, record.environment])))
    inputs = (store.path / "inputs").glob("*")
    return [path for path in inputs if _SHA256.fullmatch(path.name) and path.name not in used]


def _without(listing: Listing, run_ids: Sequence[str]) -> Listing:
    return replace(
        listing,
        run_ids=[run_id for run_id in listing.run_ids if run_id not in run_ids],
        labels={run_id: own for run_id, own in listing.labels.items() if run_id not in run_ids},
        holds={run_id: own for run_id, own in listing.holds.items() if run_id not in run_ids},
        superseded=[each for each in listing.superseded if run_of(each) not in run_ids],
    )


def keep_reserve(store: Path) -> None:
    with contextlib.suppress(OSError):
        folders = (store / name for name in (*FOLDERS, *BESIDE, "experiments"))
        largest = (max(map(file_size, folder.glob("*.*")), default=0) for folder in folders)
        wanted = _LEAST_RESERVE_BYTES + sum(largest)
        # A nearly full disk is better spent on results.
        affordable = file_size(store / _RESERVE) + shutil.disk_usage(store).free // 4
        _fill(store / _RESERVE, min(wanted, affordable))


@contextlib.contextmanager
def using_reserve(store: Path) -> Iterator[None]:
    size = file_size(store / _RESERVE)
    with contextlib.suppress(OSError):
        (store / _RESERVE).unlink()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            _fill(store / _RESERVE, size)


def _fill(path: Path, size: int) -> None:
    if (lacking := size - file_size(path)) > 0:
        with path.open("ab") as file:
            file.write(os.urandom(lacking))  # which no file system can compress
