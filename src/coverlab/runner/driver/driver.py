"""Carries out a sweep's plan: Ray computes, this process writes Parquet, and MLflow follows.

A sweep that is cut off saves what it can.
"""

import contextvars
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from coverlab.core.errors import ClusterError, InputError, StoreError, TrackingError
from coverlab.core.record import FAILED, Record
from coverlab.plugins.loading import active_plugins
from coverlab.runner.config.spec import Labels, RunSpec
from coverlab.runner.driver.plan import SweepPlan
from coverlab.runner.driver.selection import reused_record
from coverlab.runner.events import (
    Checkpointed,
    CutOff,
    Emit,
    Event,
    Notice,
    Phase,
    PhaseBegan,
    Running,
    Stored,
    UnderWay,
    log_notices,
    without_repeated_notices,
)
from coverlab.runner.execution.cgroups import usable_cores
from coverlab.runner.execution.ray.gateway import Cluster, connected
from coverlab.runner.execution.ray.scheduler import Scheduler
from coverlab.runner.execution.ray.startup import check_address
from coverlab.runner.execution.ray.watch import LASTING_SECONDS
from coverlab.runner.execution.solver.supervisor import Callbacks, Supervisor, checked_record
from coverlab.runner.store import Store
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.removal import keep_reserve
from coverlab.runner.store.results import contradictions_of
from coverlab.runner.store.sweep_status import (
    RunningTry,
    StatusWriter,
    clear_dead_statuses,
    read_statuses,
)
from coverlab.runner.store.unfinished import Try, Unfinished
from coverlab.runner.tracking.background import BackgroundMirror, Stamp
from coverlab.runner.tracking.destination import Destination, chosen_destination
from coverlab.runner.tracking.names import swept_keys, swept_values

# Stopping must fit into the 30 s that Slurm and Kubernetes allow after SIGTERM by default.
_FETCHING_SECONDS, _CHECKING_SECONDS, _MIRROR_SECONDS = 6.0, 8.0, 3.0
# How long the end of a sweep waits for the user's MLflow server: so much, and more for each run.
_PATIENCE_SECONDS, _PATIENCE_PER_RUN = 30.0, 0.25
# So many runs show the swept keys. Any that they miss is added to the names in the end.
_SAMPLE = 2000
# These stop a sweep, and leave its store fit to be written.
_STOPS = (KeyboardInterrupt, ClusterError, InputError)


@dataclass(frozen=True)
class Summary:
    """The outcome of a sweep. `load_results` gives its runs.

    Attributes:
        experiment: The name under which the sweep is stored.
        store: The store's folder.
        run_ids: The ids of all its runs, in the sweep's order.
        computed: How many runs this call computed.
        statuses: How many of all its runs have each status, as in {"optimal": 5, "error": 1}.
        contradictions: A sentence for each claim that another stored run disproves, such as a
            bound that crosses the other's objective.
        reused: How many runs `reuse_solved` copied from solved runs with another time limit.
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


class Feed(Protocol):
    """Chooses further runs by the results so far. It begins once Ray has started."""

    def begin(self) -> None: ...
    def next_run(self) -> RunSpec | None: ...
    def finished(self, run_id: str) -> None: ...
    def conclude(self) -> None: ...


class Sweep:
    """A planned sweep. After `run`, `records` has its results, without their placements."""

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self.records: list[Record] = []

    def run(self, emit: Emit = log_notices) -> Summary:
        plan, emit = self.plan, without_repeated_notices(emit)
        destination = chosen_destination(plan.options.tracking_uri)
        history = register(plan, emit)
        _copy_proofs(plan, history)
        try:
            computed = drive(plan, history, destination, emit)
        except _STOPS:
            plan.selection.undo(plan.listing.run_ids)
            raise
        summary, self.records = summarise(plan, computed)
        return summary

    def uses_own_mlflow(self) -> bool:
        """Whether it is mirrored to the database in the store."""
        return chosen_destination(self.plan.options.tracking_uri) is None

    def labels(self) -> Mapping[str, Labels]:
        """The named options of the runs, also those that an earlier command gave them."""
        return self.plan.store.listing(self.plan.listing.name).labels


def register(plan: SweepPlan, emit: Emit) -> RunHistory:
    """Makes the last checks, and gives the store the sweep's input files and its list of runs."""
    options, store = plan.options, plan.store
    if options.workers is not None and options.workers < 1:
        raise InputError("--workers must be 1 or more.")
    if options.address is not None and plan.due:
        check_address(options.address)
    for text in plan.notices:
        emit(Notice(text))
    files = plan.files | {plugin.file.sha256: plugin.file.data for plugin in active_plugins()}
    with store.writing():
        store.add_inputs(files)
        history = _list_runs(plan, sorted(files))
        clear_dead_statuses(store, plan.listing.name)
        # Two clones that both joined their small files would conflict.
        is_alone = all(status.driver == "dead" for status in read_statuses(store))
        store.tidy(compact=is_alone and not store.is_in_git())
        keep_reserve(store.path)
    return history


def drive(
    plan: SweepPlan,
    history: RunHistory,
    destination: Destination | None,
    emit: Emit,
    feed: Feed | None = None,
) -> int:
    """Computes the due runs and brings MLflow up to date. Returns how many runs it computed."""
    store, name = plan.store, plan.listing.name
    stamp = Stamp(store, name)
    if not (plan.due or destination) and stamp.holds():
        store.tidy()
        return 0
    swept = _swept_keys(plan)
    with (
        StatusWriter(store, name, len(plan.due)) as status,
        BackgroundMirror(
            store, destination, [name], lambda text: emit(Notice(text)), (status.token, swept)
        ) as mirror,
    ):
        driver = Driver(plan, swept, history, status, mirror, emit, feed)
        with _tidying(store):
            computed = driver.compute() if plan.due else 0
        is_mirrored = driver.await_mirror(destination)
    if is_mirrored and not destination:
        stamp.renew()
    return computed


def summarise(plan: SweepPlan, computed: int) -> tuple[Summary, list[Record]]:
    """With the summary come the records behind it, in the sweep's order."""
    store, name, run_ids = plan.store, plan.listing.name, plan.listing.run_ids
    held = store.held_ids(plan.selection.listing(run_ids))
    records = list(store.records(held, placements=False))
    statuses = dict(Counter(str(record.status) for record in records))
    contradictions = list(map(str, contradictions_of(store, records)))
    position = {run_id: index for index, run_id in enumerate(run_ids)}
    return (
        Summary(name, store.path, run_ids, computed, statuses, contradictions, len(plan.reused)),
        sorted(records, key=lambda record: position[record.run_id]),
    )


class Driver:
    """Stores what the scheduler delivers, and keeps `coverlab status` and the mirror current.

    `swept` are the keys that tell the sweep's runs apart.
    """

    def __init__(
        self,
        plan: SweepPlan,
        swept: Collection[str],
        history: RunHistory,
        status: StatusWriter,
        mirror: BackgroundMirror,
        emit: Emit,
        feed: Feed | None,
    ) -> None:
        self._plan, self._swept, self._feed = plan, swept, feed
        self._history, self._status, self._mirror, self._emit = history, status, mirror, emit
        self._checkpoints = _Checkpoints(plan.store, plan.listing.name, status.token)
        self._assumed: dict[str, Sequence[str]] = {}
        self._unstored: list[Record] = []
        self._computed: set[str] = set()
        self._due, self._finished = len(plan.due), 0
        self._had_lasting_run = False

    def compute(self) -> int:
        """Returns how many runs it added to the store."""
        address, workers = self._plan.options.address, self._plan.options.workers
        self._enter(Phase.JOINING_RAY if address else Phase.STARTING_RAY)
        cores = workers or usable_cores()
        cores = cores if self._feed else min(cores, self._due)
        input_bytes = sum(map(len, self._plan.files.values()))
        try:
            with connected(address, cores, input_bytes, self._notify) as cluster:
                self._schedule(cluster, workers if address else None)
        except (KeyboardInterrupt, ClusterError):
            self._wind_down()
            raise
        if self._feed:
            self._feed.conclude()
        return len(self._computed)

    def await_mirror(self, destination: Destination | None) -> bool:
        """Whether MLflow has caught up."""
        self._enter(Phase.UPDATING_MLFLOW)
        patience = _PATIENCE_SECONDS + _PATIENCE_PER_RUN * len(self._plan.listing.run_ids)
        try:
            self._mirror.finish(patience if destination else None)
        except TrackingError as error:
            advice = "The results are stored. Run `coverlab sync` later to update MLflow."
            self._notify(f"{error} {advice}")
            return False
        return True

    def _notify(self, text: str) -> None:
        self._emit(Notice(text))

    def _enter(self, phase: Phase) -> None:
        self._status.show(stage=phase, running=[], finished=self._finished)
        self._emit(PhaseBegan(phase))

    def _schedule(self, cluster: Cluster, most_at_once: int | None) -> None:
        self._enter(Phase.RUNNING)
        scheduler = Scheduler(cluster, most_at_once, self._is_wanted, self._receive)
        if self._feed:
            self._feed.begin()
        try:
            for record in scheduler.run(self._plan.due, self._next_run if self._feed else None):
                if record:
                    self._unstored.append(record)
                else:
                    self._store()
        except KeyboardInterrupt:
            _briefly(lambda: self._store_the_rest(scheduler))
            self._enter(Phase.STOPPING)
            raise

    def _next_run(self) -> RunSpec | None:
        spec = self._feed.next_run() if self._feed else None
        if spec:
            self._due += 1
            self._status.show(due=self._due)
        return spec

    def _is_wanted(self, spec: RunSpec) -> bool:
        """Another sweep on this store may have done it meanwhile."""
        selection = self._plan.selection
        if spec.assumed:
            self._assumed[spec.run_id] = spec.assumed
        if spec.run_id in selection.redone or not (result := selection.result(spec.run_id)):
            return True
        self._finish(next(selection.store.records([result.result_id], placements=False)))
        return False

    def _receive(self, event: Event) -> None:
        match event:
            case UnderWay(runs):
                named = list(map(self._named, runs))
                self._had_lasting_run |= any(run.progress.age >= LASTING_SECONDS for run in runs)
                self._status.show(running=list(map(self._try, named)), finished=self._finished)
                self._emit(UnderWay(named))
            case Checkpointed(run, record):
                self._checkpoints.keep(run, record)
            case _:
                self._emit(event)

    def _named(self, run: Running) -> Running:
        labels = self._plan.listing.labels.get(run.spec.run_id, {})
        return replace(run, labels=labels, swept=swept_values(run.spec.config, labels, self._swept))

    def _try(self, run: Running) -> RunningTry:
        spec, redone = run.spec, self._plan.selection.redone.get(run.spec.run_id)
        return RunningTry(
            spec.run_id,
            spec.instance_id,
            spec.config,
            run.labels,
            run.swept,
            run.task,
            redone.finished_at if redone else None,
            run.progress,
        )

    def _store(self) -> None:
        """Runs count as finished only after this write, and none waits for a later one."""
        store, redone = self._plan.store, self._plan.selection.redone
        records = [r.with_notes(self._assumed.get(r.run_id, ())) for r in self._unstored]
        records = [replace(record, experiment=self._plan.listing.name) for record in records]
        if new := [record for record in records if record.run_id not in redone]:
            store.add_new(new)
        if again := [record for record in records if record.run_id in redone]:
            store.add(*again)
        store.publish()  # also when no run has ended, for those that are waiting
        self._computed.update(record.run_id for record in records)
        self._unstored = []
        for record in records:
            for note in record.general_notes:
                self._notify(note)
            self._finish(record)

    def _finish(self, record: Record) -> None:
        self._history.add(record.run_id)
        self._mirror.add(record.run_id)
        self._checkpoints.settle(record)
        self._finished += 1
        self._emit(Stored(record))
        if self._feed:
            self._feed.finished(record.run_id)

    def _store_the_rest(self, scheduler: Scheduler) -> None:
        self._store()
        for record in scheduler.last_look():
            self._unstored.append(record)
            self._store()

    def _wind_down(self) -> None:
        self._mirror.stop_early()
        self._emit(CutOff(self._checkpoints.run_ids()))
        self._checkpoints.check()
        if self._had_lasting_run:
            with suppress(TrackingError):  # a later `sync` closes its runs
                self._mirror.finish(_MIRROR_SECONDS)


class _Checkpoints:
    """What this sweep's runs have found so far, kept in the store until they finish."""

    def __init__(self, store: Store, experiment: str, token: str) -> None:
        self._unfinished, self._experiment, self._token = Unfinished(store), experiment, token
        self._of_other_sweeps = self._unfinished.run_ids()
        self._tries: dict[str, dict[str, RunSpec]] = {}

    def run_ids(self) -> list[str]:
        return list(self._tries)

    def keep(self, run: Running, record: Record) -> None:
        name = f"{self._token}{run.task[:8]}"
        self._unfinished.keep(Try(name, replace(record, experiment=self._experiment), False))
        self._tries.setdefault(record.run_id, {})[name] = run.spec

    def settle(self, record: Record) -> None:
        if self._tries.pop(record.run_id, None) or record.run_id in self._of_other_sweeps:
            self._unfinished.settle(record, self._token)

    def check(self) -> None:
        """Has the evaluator check the placements, while the time lasts. `show` does the rest."""
        end = time.monotonic() + _CHECKING_SECONDS

        def stop_when_late(_: object) -> None:
            if time.monotonic() > end:
                raise _TimeUp

        deadline = Callbacks(emit=stop_when_late, on_look=stop_when_late)
        with suppress(_TimeUp), Supervisor() as supervisor:
            for run_id, specs in dict(self._tries).items():
                for name, claimed, _ in self._unfinished.tries(run_id):
                    if name not in specs or claimed.placement is None:
                        continue
                    if record := checked_record(specs[name], claimed, supervisor, deadline):
                        self._unfinished.keep(Try(name, record, True))


class _TimeUp(Exception):
    pass


def _list_runs(plan: SweepPlan, inputs: Sequence[str]) -> RunHistory:
    store, listing = plan.store, plan.listing
    history, planned = RunHistory(store.path, listing.name), set(listing.run_ids)
    earlier = store.experiments.find(listing.name)
    unknown = history.read(earlier.run_ids if earlier else ()).unknown
    history.catch_up(store.run_ids() & (planned | unknown), unknown - planned)
    store.add_listing(replace(listing, inputs=inputs))
    plan.selection.promote(listing.run_ids)
    return history


def _copy_proofs(plan: SweepPlan, history: RunHistory) -> None:
    for spec in plan.specs:
        if spec.run_id in plan.reused:
            proof = next(plan.store.whole_records([plan.reused[spec.run_id]]))
            plan.store.add_new([replace(reused_record(spec, proof), experiment=plan.listing.name)])
            history.add(spec.run_id)


def _swept_keys(plan: SweepPlan) -> list[str]:
    sample = random.Random(0).sample(plan.specs, min(_SAMPLE, len(plan.specs)))
    runs = ((spec.config, plan.listing.labels.get(spec.run_id, {})) for spec in sample)
    return sorted(swept_keys(runs))


@contextmanager
def _tidying(store: Store) -> Iterator[None]:
    """Other programs find all the block's results in `runs/`, even if it is stopped."""
    try:
        yield
    except _STOPS:
        with suppress(StoreError, InputError):  # the next command will do it
            store.tidy()
        raise
    store.tidy()


def _briefly(work: Callable[[], None]) -> None:
    """For the last questions to a cluster, which the same signal may have ended or frozen."""

    def attempt() -> None:
        with suppress(Exception):
            work()

    thread = threading.Thread(target=contextvars.copy_context().run, args=[attempt], daemon=True)
    thread.start()
    thread.join(_FETCHING_SECONDS)
