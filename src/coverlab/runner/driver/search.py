"""Turns a race's steps into runs, and keeps the search in the store so that it can resume."""

import random
import time
from dataclasses import replace

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, RunSpec
from coverlab.runner.driver.tune_plan import TuningPlan
from coverlab.runner.events import (
    Emit,
    Notice,
)
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.tunings import Slot, Tuning
from coverlab.runner.tuning.metrics import PRIMAL_INTEGRAL, SECONDS, Evidence
from coverlab.runner.tuning.proposer import Proposer, setting_of
from coverlab.runner.tuning.race import Race, Step


class Search:
    """A run is written down before it is sent, so after a kill the same run is sent again.

    `labels` has those of every run so far, and `sent` counts the runs handed out.
    """

    def __init__(self, plan: TuningPlan, tuning: Tuning, ledger: RunHistory, emit: Emit) -> None:
        self._plan, self._ledger, self._emit = plan, ledger, emit
        self.tuning, self.sent = tuning, 0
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
        self.proposer = Proposer(
            plan.study.space, self._cases[0], tuning.trials, plan.budget.trials
        )
        limits = [case.default.limits.time for case in self._cases]
        self.race = Race(
            tuning.trials,
            self.evidence,
            limits,
            plan.split.held_out,
            self.proposer,
            plan.budget.trials,
        )

    def start_clock(self) -> None:
        """Called once Ray has started, which does not count towards --time."""
        self._clock = time.monotonic()

    def next_run(self) -> RunSpec | None:
        spec = None
        while spec is None and (step := self._step()):
            spec, self._changed = self._take(step), True
        if self._changed:
            self.save()
        return spec

    def finished(self, run_id: str) -> None:
        """Reads the record back, since a rival's may have won its place in the store."""
        if run_id not in self._pending:  # an interrupt may deliver a record twice
            return
        held = self._plan.store.held_ids(self._selection.listing([run_id]))
        record = next(self._plan.store.records(held, placements=False))
        self._plan.stored.add(record)
        self._learn(record, self._pending.pop(run_id))
        self.race.review()
        self._changed = True

    def save(self) -> None:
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
                self._ledger.add(*stored)
        self._unlisted, self._changed = [], False

    def held_out_pairs(self) -> list[tuple[Record, Record]]:
        """The default's run and the leader's, on each held-out case."""
        default, records = self.tuning.trials[0], self.evidence.records
        leader = self.race.leader or default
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
                    trial.dropped_by = (
                        None if slot.run_id in stored.selection.redone else trial.dropped_by
                    )
        return random.Random().sample(again, len(again))

    def _step(self) -> Step | None:
        before, self._clock = self._clock, time.monotonic()
        self.tuning.seconds += 0.0 if self._judging else self._clock - before
        if self._again:
            return self._again.pop()
        seconds = self._plan.budget.seconds
        if (seconds is None or self.tuning.seconds < seconds) and (step := self.race.search_step()):
            self._judging = False
            return step
        if self.race.undecided():
            return None
        self._judging = True
        return self.race.held_out_step()

    def _take(self, step: Step) -> RunSpec | None:
        """The step's run, unless it needs no computing."""
        trial, case, cap, capped_by = step
        self.tuning.verdict = None
        try:
            spec = self._cases[case].run(setting_of(trial, self._plan.study.space))
        except InputError as error:
            trial.refusal = str(error)
            self._emit(Notice(f"A setting was rejected. {error}"))
            self.race.review()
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
            self.race.review()
        if record or run_id in self._pending:
            return None
        if files := {f.sha256: f.data for f in spec.files() if f.sha256 not in self._inputs}:
            self._plan.store.add_inputs(files)
            self._inputs.update(files)
        self._pending[run_id] = case
        self.sent += 1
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
