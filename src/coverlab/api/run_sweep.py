"""Runs a sweep: Ray computes, this process writes Parquet, and MLflow follows."""

import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from coverlab.core.errors import ClusterError, InputError, StoreError, TrackingError
from coverlab.core.paths import PathLike
from coverlab.core.record import FAILED
from coverlab.plugins.loading import active_plugins
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.driver.computing import Computing
from coverlab.runner.driver.following import Following
from coverlab.runner.driver.prepared import PreparedSweep, prepare
from coverlab.runner.driver.reuse import reused_record
from coverlab.runner.driver.selection import Rerun
from coverlab.runner.events import (
    Emit,
    Notice,
    Phase,
    log_notices,
    without_repeated_notices,
)
from coverlab.runner.execution.joining import check_address
from coverlab.runner.store import Store
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.removal import keep_reserve
from coverlab.runner.store.results import contradictions_of
from coverlab.runner.store.sweep_status import StatusWriter, clear_dead_statuses, read_statuses
from coverlab.runner.tracking.background import BackgroundMirror, Stamp
from coverlab.runner.tracking.destination import Destination, chosen_destination
from coverlab.runner.tracking.names import swept_keys

# How long the end of a sweep waits for the user's MLflow server: so much, and more for each run.
_PATIENCE_SECONDS, _PATIENCE_PER_RUN = 30.0, 0.25
# So many runs show the swept keys. Any that they miss is added to the names in the end.
_SAMPLE = 2000


@dataclass(frozen=True)
class Summary:
    """The outcome of a sweep. `statuses` counts all its runs by status.

    `computed` is the number of runs that this call computed, and `reused` is the number that
    `reuse_solved` copied from solved runs with another time limit.
    """

    experiment: str
    store: Path
    run_ids: Sequence[str] = field(repr=False)
    computed: int
    statuses: Mapping[str, int]
    contradictions: Sequence[str]
    reused: int = 0

    @property
    def ok(self) -> bool:
        """Whether no run failed and no two runs contradict each other."""
        return not (self.contradictions or FAILED.intersection(self.statuses))


def run(
    *arguments: Argument,
    store: PathLike = "results",
    name: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    rerun: Rerun | None = None,
    tracking_uri: str | None = None,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    reuse_solved: bool = False,
    keep_stale: bool = False,
) -> Summary:
    """Runs a sweep on Ray, skipping the runs that the same code has already stored.

    The arguments are those of `coverlab run`: an experiment's name or file, and overrides as
    strings or as a mapping. Bad input raises `InputError` before any work starts.
    """
    with plugged_in(plugins):
        sweep = prepare(
            arguments,
            store,
            name,
            rerun,
            config_dir,
            config_name,
            reuse_solved=reuse_solved,
            keep_stale=keep_stale,
        )
        return carry_out(sweep, address, workers, tracking_uri, log_notices)


def carry_out(
    sweep: PreparedSweep,
    address: str | None,
    workers: int | None,
    tracking_uri: str | None,
    emit: Emit,
) -> Summary:
    destination, emit = chosen_destination(tracking_uri), without_repeated_notices(emit)
    ledger = begin(sweep, address, workers, emit)
    reused, computed = _reuse(sweep, ledger), 0
    try:
        with mirrored(sweep, destination, emit) as audience, tidied(sweep.store):
            if audience and sweep.due:
                computed = Computing(sweep, ledger, *audience).run(address, workers)
    except (KeyboardInterrupt, ClusterError, InputError):
        sweep.selection.undo(sweep.listing.run_ids)
        raise
    return summary_of(sweep, computed, reused)


def begin(sweep: PreparedSweep, address: str | None, workers: int | None, emit: Emit) -> RunHistory:
    """Makes the last checks, and gives the store the sweep's input files and its list of runs."""
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more.")
    if address is not None and sweep.due:
        check_address(address)
    for text in sweep.notices:
        emit(Notice(text))
    plugins = {plugin.file.sha256: plugin.file.data for plugin in active_plugins()}
    store, files = sweep.store, sweep.files | plugins
    with store.writing():
        store.add_inputs(files)
        ledger = _list_runs(sweep, sorted(files))
        clear_dead_statuses(store, sweep.listing.name)
        # Two clones that both joined their small files would conflict.
        is_alone = all(board.driver == "dead" for board in read_statuses(store))
        store.tidy(compact=is_alone and not store.is_in_git())
        keep_reserve(store.path)
    return ledger


@contextmanager
def mirrored(
    sweep: PreparedSweep, destination: Destination | None, emit: Emit
) -> Iterator[tuple[BackgroundMirror, Following] | None]:
    """MLflow follows the block, and catches up after it. None if there is nothing to follow."""
    store, name = sweep.store, sweep.listing.name
    stamp = Stamp(store, name)
    if not (sweep.due or destination) and stamp.holds():
        yield None
        return
    swept = _swept(sweep)
    with (
        StatusWriter(store, name, len(sweep.due)) as board,
        BackgroundMirror(
            store, destination, [name], lambda text: emit(Notice(text)), (board.token, swept)
        ) as mirror,
    ):
        following = Following(sweep, swept, board, emit)
        yield mirror, following
        following.stage(Phase.UPDATING_MLFLOW)
        complete = _await_mirror(mirror, destination, len(sweep.listing.run_ids), emit)
    if complete and not destination:
        stamp.renew()


@contextmanager
def tidied(store: Store) -> Iterator[None]:
    """Other programs find all the block's results in `runs/`, even if it is stopped."""
    try:
        yield
    except (KeyboardInterrupt, ClusterError, InputError):
        with suppress(StoreError, InputError):  # the next command will do it
            store.tidy()
        raise
    store.tidy()


def _list_runs(sweep: PreparedSweep, inputs: Sequence[str]) -> RunHistory:
    store, listing = sweep.store, sweep.listing
    ledger, planned = RunHistory(store.path, listing.name), set(listing.run_ids)
    earlier = store.experiments.find(listing.name)
    unknown = ledger.account(earlier.run_ids if earlier else ()).unknown
    ledger.catch_up(store.run_ids() & (planned | unknown), unknown - planned)
    store.add_listing(replace(listing, inputs=inputs))
    sweep.selection.promote(listing.run_ids)
    return ledger


def _reuse(sweep: PreparedSweep, ledger: RunHistory) -> int:
    for spec in sweep.specs if sweep.reused else ():
        if spec.run_id in sweep.reused:
            proof = next(sweep.store.whole_records([sweep.reused[spec.run_id]]))
            sweep.store.add_new(
                [replace(reused_record(spec, proof), experiment=sweep.listing.name)]
            )
            ledger.add(spec.run_id)
    return len(sweep.reused)


def _swept(sweep: PreparedSweep) -> list[str]:
    sample = random.Random(0).sample(sweep.specs, min(_SAMPLE, len(sweep.specs)))
    runs = ((spec.config, sweep.listing.labels.get(spec.run_id, {})) for spec in sample)
    return sorted(swept_keys(runs))


def _await_mirror(
    mirror: BackgroundMirror, destination: Destination | None, runs: int, emit: Emit
) -> bool:
    try:
        mirror.finish(_PATIENCE_SECONDS + _PATIENCE_PER_RUN * runs if destination else None)
    except TrackingError as error:
        emit(Notice(f"{error} The results are stored. Run `coverlab sync` later to update MLflow."))
        return False
    return True


def summary_of(sweep: PreparedSweep, computed: int, reused: int) -> Summary:
    store, name, run_ids = sweep.store, sweep.listing.name, sweep.listing.run_ids
    held = store.held_ids(sweep.selection.listing(run_ids))
    records = list(store.records(held, placements=False))
    statuses = Counter(str(record.status) for record in records)
    contradictions = list(map(str, contradictions_of(store, records)))
    return Summary(name, store.path, run_ids, computed, dict(statuses), contradictions, reused)
