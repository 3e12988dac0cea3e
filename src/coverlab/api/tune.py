"""Tunes a method on a set of instances. Every run is an ordinary run of a sweep."""

import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from coverlab.api.run_sweep import Summary, begin, mirrored, summary_of, tidied
from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.request import Argument, ConfigDir, read_request
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.computing import Computing
from coverlab.runner.driver.following import Following
from coverlab.runner.driver.prepared import PreparedSweep
from coverlab.runner.driver.search import Search
from coverlab.runner.driver.selection import Rerun
from coverlab.runner.driver.tune_plan import TuningPlan, plan_tuning
from coverlab.runner.events import (
    BudgetUsed,
    Emit,
    HeldOutBegan,
    Notice,
    TrialEnded,
    log_notices,
    without_repeated_notices,
)
from coverlab.runner.report.tuning import state_text, trial_name
from coverlab.runner.store.files import LEASE_SECONDS, Lease
from coverlab.runner.store.sweep_status import read_statuses
from coverlab.runner.store.tunings import Tuning
from coverlab.runner.tracking.destination import chosen_destination
from coverlab.runner.tuning.comparison import doubt_about, verdict_text
from coverlab.runner.tuning.proposer import importance, setting_of
from coverlab.runner.tuning.space import override_text


@dataclass(frozen=True)
class TuningResult:
    """The outcome of a search.

    `best` maps each searched key to the winner's value. If no setting beat the default, the
    default is the winner.

    `significant` says that the winner's gain holds on the held-out instances and is large enough
    to matter. `held_out` has that comparison, and `verdict` puts it into words. The overrides
    `method=option` and `--config-dir config_dir` select the winner. `runs` summarises all runs.
    """

    best: Mapping[str, Any]
    significant: bool
    verdict: str
    metric: str
    held_out: Mapping[str, Any] | None
    overrides: Sequence[str]
    config_dir: Path | None
    option: str | None
    importance: Mapping[str, float]
    trials: Sequence[Mapping[str, Any]] = field(repr=False)
    runs: Summary


def tune(
    *arguments: Argument,
    trials: int | None = None,
    time: float | str | None = None,
    metric: str | None = None,
    held_out: int | None = None,
    out: PathLike | None = None,
    store: PathLike = "results",
    name: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    rerun: Rerun | Literal["held-out"] | None = None,
    tracking_uri: str | None = None,
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    reuse_solved: bool = False,
    keep_stale: bool = False,
) -> TuningResult:
    """Searches for the best of the values given for `method.*` and `solver.*` keys.

    The other keys define the instances. The arguments are those of `coverlab tune`. Repeat the same
    call to resume an interrupted search.
    """
    with plugged_in(plugins):
        plan = plan_tuning(
            read_request(arguments, config_dir, config_name),
            store,
            name=name,
            trials=trials,
            time=time,
            metric=metric,
            held_out=held_out,
            out=out,
            rerun=rerun,
            reuse_solved=reuse_solved,
            keep_stale=keep_stale,
        )
        return carry_out_tuning(plan, address, workers, tracking_uri, log_notices)


def carry_out_tuning(
    plan: TuningPlan,
    address: str | None,
    workers: int | None,
    tracking_uri: str | None,
    emit: Emit,
) -> TuningResult:
    destination, emit = chosen_destination(tracking_uri), without_repeated_notices(emit)
    listing, specs = plan.listing, [case.default for case in plan.split.cases]
    due = [] if plan.so_far().verdict else specs[:1]
    sweep = PreparedSweep(plan.stored.selection, listing, specs, due, {}, plan.notices)
    ledger, computed = begin(sweep, address, workers, emit), 0
    with _alone(plan):
        search = Search(plan, plan.so_far(), ledger, emit)
        first = search.next_run()
        sweep = replace(
            sweep,
            listing=replace(listing, labels=search.labels),
            specs=list(_samples(plan, search)),
            due=[first] if first else [],
        )
        if not first:
            conclude(plan, search, emit)
        with mirrored(sweep, destination, emit) as audience, tidied(plan.store):
            if audience and first:
                feed = _Feed(search, audience[1], emit)
                computing = Computing(sweep, ledger, *audience, feed)
                computed = computing.run(address, workers)
                conclude(plan, search, emit)
    listing = replace(listing, run_ids=list(search.evidence.records))
    return _result(plan, search.tuning, summary_of(replace(sweep, listing=listing), computed, 0))


class _Feed:
    def __init__(self, search: Search, following: Following, emit: Emit) -> None:
        self._search, self._following, self._emit = search, following, emit
        self._states = {trial.number: trial.state for trial in search.tuning.trials}
        self._held_out_began = False

    def begin(self) -> None:
        self._search.start_clock()

    def next_run(self) -> RunSpec | None:
        if spec := self._search.next_run():
            self._following.planned(self._search.sent)
        return spec

    def finished(self, run_id: str) -> None:
        self._search.finished(run_id)
        tuning = self._search.tuning
        for trial in tuning.trials:
            if self._states.get(trial.number, "running") != trial.state != "running":
                outcome = state_text(trial, tuning)
                self._emit(TrialEnded(trial_name(trial), outcome, trial.score, trial.values))
            self._states[trial.number] = trial.state
        reached = max(tuning.trials[0].slots, default=0) >= tuning.search_cases
        if reached and not self._held_out_began:
            self._held_out_began = True
            self._emit(HeldOutBegan())
        ended = sum(trial.state != "running" for trial in tuning.trials[1:])
        self._emit(BudgetUsed(ended, tuning.seconds))


@contextmanager
def _alone(plan: TuningPlan) -> Iterator[None]:
    """Two drivers of one search would each choose trials that the other does not know."""
    lock = Lease(plan.store.path / f".tuning-{plan.fresh.key}.lease")
    here = (plan.listing.name, socket.gethostname(), "alive")
    is_seen = any(
        (each.experiment, each.host, each.driver) == here for each in read_statuses(plan.store)
    )
    # Whether a driver on another host has died shows only when its lease runs out.
    if not lock.acquire(1 if is_seen else LEASE_SECONDS + 2):
        raise InputError(
            "This search is already running. Run `coverlab status` to see its progress."
        )
    try:
        yield
    finally:
        lock.release()


def _samples(plan: TuningPlan, search: Search) -> Iterator[RunSpec]:
    """Runs that show MLflow which keys will vary."""
    space, cases = plan.study.space, plan.split.cases
    runs = [(case.default, case) for case in cases]
    for choice in zip(*(dimension.ends() for dimension in space.dimensions), strict=True):
        with suppress(InputError):
            runs.append((cases[0].run(space.values(choice)), cases[0]))
    for spec, case in runs:
        search.labels[spec.run_id] = case.labels
        yield spec


def conclude(plan: TuningPlan, search: Search, emit: Emit) -> None:
    tuning, leader, space = search.tuning, search.race.leader, plan.study.space
    winner = leader or (tuning.trials[0] if tuning.trials[0].state == "running" else None)
    found, doubt = search.race.comparison(), None
    if found and (doubt := doubt_about(found, search.held_out_pairs(), plan.metric)):
        found.significant = False
    tuning.winner, tuning.comparison = winner.number if winner else None, found
    tuning.importance = importance(space, tuning.trials)
    tuning.verdict = verdict_text(tuning, plan.metric, doubt)
    search.save()
    if search.proposer.exhausted:
        emit(Notice("Every setting in the search space has been tried."))
    if leader:
        for note in plan.option.write(plan.split.cases, setting_of(leader, space), tuning.verdict):
            emit(Notice(note))


def _result(plan: TuningPlan, tuning: Tuning, runs: Summary) -> TuningResult:
    winner = None if tuning.winner is None else tuning.trials[tuning.winner]
    best, found = winner.values if winner else {}, tuning.comparison
    is_written = winner is not None and winner.state == "complete"
    shown = {"number", "values", "state", "score", "done"}
    return TuningResult(
        best=best,
        significant=bool(found and found.significant),
        verdict=tuning.verdict or "",
        metric=tuning.metric,
        held_out=found.model_dump(exclude={"significant"}) if found else None,
        overrides=[f"{key}={override_text(value)}" for key, value in best.items() if tuning.winner],
        config_dir=plan.option.folder if is_written else None,
        option=plan.option.name if is_written else None,
        importance=tuning.importance,
        trials=[trial.model_dump(include=shown) for trial in tuning.trials],
        runs=runs,
    )
