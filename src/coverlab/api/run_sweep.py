"""Runs a sweep: Ray computes, this process writes Parquet, and MLflow follows."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from coverlab.api.prepared import PreparedSweep, Rerun, prepare
from coverlab.api.request import Argument, ConfigDir, PathLike, plugged_in
from coverlab.contradictions import find_contradictions
from coverlab.errors import InputError, TrackingError
from coverlab.execution.cluster import check_address, connected, usable_cores
from coverlab.execution.scheduler import Scheduler
from coverlab.problems.plugins import active_plugins
from coverlab.record import FAILED, Record
from coverlab.sweep.spec import RunSpec
from coverlab.tracking.background import BackgroundMirror, Stamp
from coverlab.tracking.location import chosen_uri

# How long the end of a sweep waits for the user's MLflow server: so much, and more for each run.
_PATIENCE_SECONDS, _PATIENCE_PER_RUN = 30.0, 0.25


@dataclass(frozen=True)
class Summary:
    """How a sweep went. `statuses` counts all its runs, and `computed` the new ones."""

    experiment: str
    store: Path
    run_ids: Sequence[str] = field(repr=False)
    computed: int
    statuses: Mapping[str, int]
    contradictions: Sequence[str]

    @property
    def ok(self) -> bool:
        """Whether no run failed and no two runs contradict each other."""
        return not (self.contradictions or FAILED.intersection(self.statuses))


class Listener:
    """Follows a sweep. This one only logs notices, each once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def notice(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.show(text)

    def show(self, text: str) -> None:
        logging.getLogger("coverlab").warning("%s", text)

    def stage(self, text: str) -> None: ...
    def finished(self, record: Record) -> None: ...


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
) -> Summary:
    """Runs a sweep on Ray, skipping what the store already holds.

    The arguments are those of `coverlab run`: an experiment's name or file, and overrides as
    strings or as a mapping. Bad input raises `InputError` before any work starts.
    """
    with plugged_in(plugins):
        sweep = prepare(arguments, store, name, rerun, config_dir, config_name)
        return carry_out(sweep, address, workers, tracking_uri, Listener())


def carry_out(
    sweep: PreparedSweep,
    address: str | None,
    workers: int | None,
    tracking_uri: str | None,
    listener: Listener,
) -> Summary:
    store, name, uri = sweep.store, sweep.listing.name, chosen_uri(tracking_uri)
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more.")
    if address is not None and sweep.due:
        check_address(address)
    for text in sweep.notices:
        listener.notice(text)
    files = {file.sha256: file.data for spec in sweep.specs for file in spec.files()}
    store.create()
    store.add_inputs(files | {plugin.file.sha256: plugin.file.data for plugin in active_plugins()})
    store.add_listing(sweep.listing)

    computed, stamp = 0, Stamp(store, name)
    if sweep.due or uri or not stamp.holds():
        with (
            BackgroundMirror(store, uri, [name], listener.notice, hurry=True) as mirror,
            ExitStack() as cluster,
        ):
            if sweep.due:
                listener.stage("Joining Ray" if address else "Starting Ray")
                cores = min(workers or usable_cores(), len(sweep.due))
                size = sum(map(len, files.values()))
                cluster.enter_context(connected(address, cores, size, listener.notice))
                computed = _compute(sweep, workers if address else None, mirror, listener)
            cluster.close()
            listener.stage("Updating MLflow")
            if _await_mirror(mirror, uri, len(sweep.specs), listener) and not uri:
                stamp.renew()
    return _summary(sweep, computed)


def _compute(
    sweep: PreparedSweep, most_at_once: int | None, mirror: BackgroundMirror, listener: Listener
) -> int:
    store, computed = sweep.store, 0

    def wanted(spec: RunSpec) -> bool:
        """Another sweep on this store may have done it meanwhile."""
        if spec.run_id in sweep.redone or not store.has(spec.run_id):
            return True
        listener.finished(next(store.records([spec.run_id], placements=False)))
        return False

    listener.stage("Running")
    for record in Scheduler(most_at_once, listener.notice, wanted).run(sweep.due):
        named = replace(record, experiment=sweep.listing.name)
        computed += store.add(named, overwrite=record.run_id in sweep.redone)
        mirror.add(record.run_id)
        for note in record.notes:
            listener.notice(note)
        listener.finished(record)
    return computed


def _await_mirror(mirror: BackgroundMirror, uri: str | None, runs: int, listener: Listener) -> bool:
    try:
        mirror.finish(_PATIENCE_SECONDS + _PATIENCE_PER_RUN * runs if uri else None)
    except TrackingError as error:
        listener.notice(f"{error} The results are stored: `coverlab sync` catches up later.")
        return False
    return True


def _summary(sweep: PreparedSweep, computed: int) -> Summary:
    store, run_ids = sweep.store, sweep.listing.run_ids
    statuses = Counter(row["status"] for row in store.rows(run_ids, ["run_id", "status"]))
    # Runs of other sweeps on the same instances can refute these too.
    instances, ours = {spec.instance_id for spec in sweep.specs}, set(run_ids)
    rows = store.rows(None, ["run_id", "instance_id"])
    related = [row["run_id"] for row in rows if row["instance_id"] in instances]
    contradictions = [
        str(found)
        for found in find_contradictions(store.records(related, placements=False))
        if {found.claim.run_id, found.witness.run_id} & ours
    ]
    return Summary(
        sweep.listing.name, store.path, run_ids, computed, dict(statuses), contradictions
    )
