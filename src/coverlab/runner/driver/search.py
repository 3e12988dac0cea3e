"""Carries out a tuning search: it feeds a race's steps to the driver, as ordinary runs of a sweep.

The search is kept in the store, so that it can resume.
"""

import random
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, RunSpec
from coverlab.runner.driver.driver import Summary, drive, register, summarise
from coverlab.runner.driver.plan import SweepPlan
from coverlab.runner.driver.tuning_plan import TuningPlan
from coverlab.runner.events import (
    BudgetUsed,
    Emit,
    HeldOutBegan,
    Notice,
    TrialEnded,
    log_notices,
    without_repeated_notices,
)
from coverlab.runner.report.tuning import setting_text, state_text, trial_name
from coverlab.runner.store.files import LEASE_SECONDS, Lease
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.sweep_status import read_statuses
from coverlab.runner.store.tunings import Slot, Tuning
from coverlab.runner.tracking.destination import chosen_destination
from coverlab.runner.tuning.comparison import doubt_about, verdict_text
from coverlab.runner.tuning.metrics import PRIMAL_INTEGRAL, SECONDS, Evidence
from coverlab.runner.tuning.proposer import Proposer, importance, setting_of
from coverlab.runner.tuning.race import Race, Step
from coverlab.runner.tuning.space import override_text


@dataclass(frozen=True)
class TuningResult:
    """The outcome of a search. If no setting beat the default, the default is the winner.

    Attributes:
        best: The winner's value of each searched key. It is empty if every setting failed, the
            default too.
        significant: Whether the winner's gain holds on the held-out instances, and is large enough
            to matter.
        verdict: The outcome in words.
        metric: The name of the score that was minimised.
        held_out: The comparison on the held-out instances, or None if there was none. It has the
            number of `instances`, the scores of the `default` and the `winner`, the ends `low` and
            `high` of the gain's interval, the interval's `confidence`, and the number of
            `unsolved` runs of each of the two.
        overrides: The winner as "key=value" strings. It is empty if the default won.
        config_dir: The config folder that the winner was written to, or None if no setting
            completed its runs.
        option: The winner's name in that folder, or None. `method=OPTION` selects it.
        importance: Each key's share of the differences between the scores. It is empty unless at
            least four settings have a score.
        trials: Each trial's `number`, `values`, `state` and `score`, and the number of runs `done`.
            Trial 0 is the default.
        runs: The `Summary` of all the search's runs.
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


class Tuner:
    """A planned search. After `run`, `records` has its runs' results, without their placements."""

    def __init__(self, plan: TuningPlan) -> None:
        self.plan = plan
        self.records: list[Record] = []

    def run(self, emit: Emit = log_notices) -> TuningResult:
        plan, emit = self.plan, without_repeated_notices(emit)
        destination = chosen_destination(plan.options.tracking_uri)
        defaults = [case.default for case in plan.split.cases]
        due = [] if plan.so_far().verdict else defaults[:1]
        sweep = SweepPlan(
            plan.options, plan.stored.selection, plan.listing, defaults, due, {}, plan.notices
        )
        history = register(sweep, emit)
        with _alone(plan):
            search = Search(plan, plan.so_far(), history, emit)
            first = search.next_run()
            sweep = replace(
                sweep,
                listing=replace(plan.listing, labels=search.labels),
                specs=search.samples(),
                due=[first] if first else [],
            )
            if not first:
                search.conclude()
            computed = drive(sweep, history, destination, emit, search)
        listing = replace(plan.listing, run_ids=list(search.evidence.records))
        runs, self.records = summarise(replace(sweep, listing=listing), computed)
        return _result(plan, search.tuning, runs)


class Search:
    """The driver's feed. `labels` has those of every run so far.

    A run is written down before it is sent, so after a kill the same run is sent again.
    """

    def __init__(self, plan: TuningPlan, tuning: Tuning, history: RunHistory, emit: Emit) -> None:
        self._plan, self.tuning, self._history, self._emit = plan, tuning, history, emit
        self._emitted_states = {trial.number: trial.state for trial in tuning.trials}
        self._emitted_held_out = False
        self.labels: dict[str, Labels] = {}
        self.evidence = Evidence(
            plan.metric, [*plan.stored.witnesses, *plan.stored.usable.values()]
        )
        self._cases = plan.split.cases
        self._selection, self._listed = plan.stored.selection, set[str]()
        self._unlisted: list[str] = []
        self._inputs: set[str] = set()
        self._pending: dict[str, int] = {}
        self._clock = time.monotonic()
        self._judging, self._changed = tuning.verdict is not None, False
        self._again = self._recall()
        self._proposer = Proposer(
            plan.study.space, self._cases[0], tuning.trials, plan.budget.trials
        )
        limits = [case.default.limits.time for case in self._cases]
        self._race = Race(
            tuning.trials,
            self.evidence,
            limits,
            plan.split.held_out,
            self._proposer,
            plan.budget.trials,
        )

    def samples(self) -> list[RunSpec]:
        """Runs that show MLflow which keys will vary. They get their labels."""
        space, first = self._plan.study.space, self._cases[0]
        runs = [(case.default, case) for case in self._cases]
        for choice in zip(*(dimension.ends() for dimension in space.dimensions), strict=True):
            with suppress(InputError):
                runs.append((first.run(space.values(choice)), first))
        self.labels.update((spec.run_id, case.labels) for spec, case in runs)
        return [spec for spec, _ in runs]

    def begin(self) -> None:
        """Starting Ray does not count towards --time."""
        self._clock = time.monotonic()

    def next_run(self) -> RunSpec | None:
        spec = None
        while spec is None and (step := self._step()):
            spec, self._changed = self._take(step), True
        if self._changed:
            self._save()
        return spec

    def finished(self, run_id: str) -> None:
        """Reads the record back, since a rival's may have won its place in the store."""
        if run_id not in self._pending:  # an interrupt may deliver a record twice
            return
        held = self._plan.store.held_ids(self._selection.listing([run_id]))
        record = next(self._plan.store.records(held, placements=False))
        self._plan.stored.add(record)
        self._learn(record, self._pending.pop(run_id))
        self._race.review()
        self._changed = True
        self._emit_progress()

    def conclude(self) -> None:
        """Stores the verdict, and writes the winner's config file."""
        plan, tuning, leader = self._plan, self.tuning, self._race.leader
        winner = leader or (tuning.trials[0] if tuning.trials[0].state == "running" else None)
        found, doubt = self._race.comparison(), None
        if found and (doubt := doubt_about(found, self._held_out_pairs(), plan.metric)):
            found.significant = False
        tuning.winner, tuning.comparison = winner.number if winner else None, found
        tuning.importance = importance(plan.study.space, tuning.trials)
        tuning.verdict = verdict_text(tuning, plan.metric, doubt)
        self._save()
        if self._proposer.exhausted:
            self._emit(Notice("Every setting in the search space has been tried."))
        if leader:
            setting = setting_of(leader, plan.study.space)
            for note in plan.option_file.write(self._cases, setting, tuning.verdict):
                self._emit(Notice(note))

    def _emit_progress(self) -> None:
        tuning, emit = self.tuning, self._emit
        for trial in tuning.trials:
            if trial.state not in ("running", self._emitted_states.get(trial.number)):
                outcome, setting = state_text(trial, tuning), setting_text(trial.values)
                emit(TrialEnded(trial_name(trial), outcome, trial.score, setting))
            self._emitted_states[trial.number] = trial.state
        is_held_out = max(tuning.trials[0].slots, default=0) >= tuning.search_cases
        if is_held_out and not self._emitted_held_out:
            self._emitted_held_out = True
            emit(HeldOutBegan())
        ended = sum(trial.state != "running" for trial in tuning.trials[1:])
        emit(BudgetUsed(ended, tuning.seconds))

    def _save(self) -> None:
        store, run_ids = self._plan.store, self._unlisted
        labels = {run_id: self.labels[run_id] for run_id in run_ids if run_id in self.labels}
        default = (
            self.evidence.records.get(s.run_id) for s in self.tuning.trials[0].slots.values()
        )
        self.tuning.default_results = [record.result_id for record in default if record]
        self.tuning.save(store)
        if run_ids:
            store.add_listing(replace(self._selection.listing(run_ids), labels=labels))
            self._selection.promote(run_ids)
            if stored := [run_id for run_id in run_ids if run_id in self.evidence.records]:
                self._history.add(*stored)
        self._unlisted, self._changed = [], False

    def _held_out_pairs(self) -> list[tuple[Record, Record]]:
        """The default's run and the leader's, on each held-out case."""
        default, records = self.tuning.trials[0], self.evidence.records
        leader = self._race.leader or default
        return [
            (records[default.slots[case].run_id], records[leader.slots[case].run_id])
            for case in range(self.tuning.search_cases, len(self._cases))
        ]

    def _recall(self) -> list[Step]:
        """Reads the results of an earlier command, and returns the search's steps that have none.

        Held-out runs without a result are left to the race, which sends them in pairs.
        """
        again, stored = [], self._plan.stored
        for trial in self.tuning.trials:
            for case, slot in list(trial.slots.items()):
                if slot.run_id in stored.usable:
                    self._learn(stored.usable[slot.run_id], case)
                    self._list(slot.run_id, case)
                elif case >= self.tuning.search_cases:
                    del trial.slots[case]
                else:
                    again.append(Step(trial, case, slot.cap, slot.capped_by))
                    if slot.run_id in stored.selection.redone:
                        trial.dropped_by = None
        return random.Random().sample(again, len(again))

    def _step(self) -> Step | None:
        before, self._clock = self._clock, time.monotonic()
        self.tuning.seconds += 0.0 if self._judging else self._clock - before
        if self._again:
            return self._again.pop()
        seconds = self._plan.budget.seconds
        has_time = seconds is None or self.tuning.seconds < seconds
        if has_time and (step := self._race.search_step()):
            self._judging = False
            return step
        if self._race.undecided():
            return None
        self._judging = True
        return self._race.held_out_step()

    def _take(self, step: Step) -> RunSpec | None:
        """The step's run, unless it needs no computing."""
        trial, case, cap, capped_by = step
        self.tuning.verdict = None
        try:
            spec = self._cases[case].run(setting_of(trial, self._plan.study.space))
        except InputError as error:
            trial.refusal = str(error)
            self._emit(Notice(f"A setting was rejected. {error}"))
            self._race.review()
            return None
        may_be_capped = self._plan.metric is SECONDS and case < self.tuning.search_cases
        record = self._plan.stored.answer(spec, cap, may_be_capped=may_be_capped)
        if cap:
            spec = replace(spec, limits=spec.limits.model_copy(update={"time": cap}))
        run_id = record.run_id if record else spec.run_id
        trial.slots[case] = Slot(run_id, cap, capped_by)
        self._selection.ask_for(spec)
        self._list(run_id, case)
        if record:
            self._learn(record, case)
            self._race.review()
        if record or run_id in self._pending:
            return None
        if files := {f.sha256: f.data for f in spec.files() if f.sha256 not in self._inputs}:
            self._plan.store.add_inputs(files)
            self._inputs.update(files)
        self._pending[run_id] = case
        return spec

    def _learn(self, record: Record, case: int) -> None:
        if self._plan.metric is PRIMAL_INTEGRAL:
            trace = self._plan.store.traces([record.result_id]).get(record.result_id, [])
            record = replace(record, trace=trace)
        self.evidence.add(record, self._cases[case].default.limits.time)

    def _list(self, run_id: str, case: int) -> None:
        if labels := self._cases[case].labels:
            self.labels[run_id] = labels
        if run_id not in self._listed:
            self._listed.add(run_id)
            self._unlisted.append(run_id)
            self._changed = True
            if case < self.tuning.search_cases and run_id not in self.tuning.search_runs:
                self.tuning.search_runs.append(run_id)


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
        config_dir=plan.option_file.folder if is_written else None,
        option=plan.option_file.name if is_written else None,
        importance=tuning.importance,
        trials=[trial.model_dump(include=shown) for trial in tuning.trials],
        runs=runs,
    )
