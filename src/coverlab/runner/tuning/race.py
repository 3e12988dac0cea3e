"""Decides which run comes next, which trials are dropped, and which one leads.

Every trial meets the search's cases in one order, so any two can be compared on the same ones. The
leader is the best trial that has met them all. The others race against it: see `_hopeless` and
`_cap`. When the search has ended, the leader and the default meet the held-out cases.
"""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from scipy.special import stdtrit

from coverlab.runner.statistics import TIME_SHIFT
from coverlab.runner.store.tunings import Comparison, State, Trial
from coverlab.runner.tuning.comparison import compare
from coverlab.runner.tuning.metrics import SECONDS, Evidence, Result

_FEWEST_TO_DROP, _SURE_TO_DROP, _LEAST_LAG = 3, 0.9, 0.05
_FEWEST_ABREAST = 4
# A solver's time on one instance often doubles by chance, so a tighter cap would drop good trials.
_SLACK = 3
# Caps are rounded up to these, times a power of ten, so that few different limits occur.
_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


class Step(NamedTuple):
    trial: Trial
    case: int
    cap: float | None = None
    capped_by: int | None = None


class Race:
    """`limits` has the user's time limit for each case, and `propose` gives a new trial, or None.

    `planned` is the number of trials, if it is bounded. The caller fills the trial's slot for each
    step that it takes, and calls `review` whenever the evidence has grown.
    """

    def __init__(
        self,
        trials: list[Trial],
        evidence: Evidence,
        limits: Sequence[float | None],
        held_out: Sequence[Sequence[int]],
        propose: Callable[[], Trial | None],
        planned: int | None,
    ) -> None:
        self.trials, self.evidence = trials, evidence
        self._limits, self._held_out, self._propose = limits, held_out, propose
        self._searched = range(len(limits) - sum(map(len, held_out)))
        self._abreast = max(_FEWEST_ABREAST, (planned or 0) // 4)
        self.leader: Trial | None = None
        self.review()

    def review(self) -> None:
        """The leader may fail later, on a held-out case or by being refuted.

        The trials that lost to it then come back into the race.
        """
        results = [self._results(trial) for trial in self.trials]
        failed = {t.number for t in self.trials if t.refusal or self._has_failed(t)}
        for trial, own in zip(self.trials, results, strict=True):
            if trial.dropped_by in failed:
                trial.dropped_by = None
            for case in [case for case, result in own.items() if result.capped]:
                if trial.slots[case].capped_by in failed:
                    del trial.slots[case], own[case]
                elif trial.dropped_by is None:
                    trial.dropped_by = trial.slots[case].capped_by
            trial.done, trial.state = len(own), self._state(trial, own, failed)
        complete = [trial for trial in self.trials if trial.state == "complete"]
        self.leader = min(complete, key=lambda t: _mean(results[t.number]), default=None)
        rival = self._rival()
        theirs = results[rival.number] if rival else {}
        for trial, own in zip(self.trials, results, strict=True):
            behind = [own[case].cost - theirs[case].cost for case in own if case in theirs]
            may_drop = trial.number and trial.state == "running" and behind
            if rival and may_drop and _hopeless(behind, _mean(theirs)):
                trial.dropped_by, trial.state = rival.number, "dropped"
            cost = _mean(theirs) + fmean(behind) if behind else _mean(own) if own else None
            is_scored = cost is not None and trial.number not in failed
            trial.score = self.evidence.metric.score(cost or 0.0) if is_scored else None

    def search_step(self) -> Step | None:
        """Older trials go first, so that a strong leader is known early.

        A trial has only as many runs under way as it has results, so a bad one wastes little, and
        few trials run abreast, so Optuna learns between them. Both yield to an idle worker.
        """
        running = [trial for trial in self.trials if trial.state == "running"]
        eager = (t for t in running if not t.number or len(t.slots) < max(1, 2 * t.done))
        return (
            self._first_step(eager)
            or (self._new_step() if len(running) < self._abreast else None)
            or self._first_step(running)
            or self._new_step()
        )

    def undecided(self) -> bool:
        """Whether a run is under way after which its trial may take the lead."""
        hopeful = (
            trial
            for trial in self.trials
            if trial.state == "running"
            or (trial.state == "dropped" and all(case in trial.slots for case in self._searched))
        )
        return any(t.done < sum(case in self._searched for case in t.slots) for t in hopeful)

    def held_out_step(self) -> Step | None:
        """The two runs of a case go together and in random order, so that drift favours neither.

        If a setting fails there, the default still meets that case, since it may fail too.
        """
        default = self.trials[0]
        winner = None if self.leader is default else self.leader
        for case in (case for cases in self._held_out for case in cases):
            begun = any(case in trial.slots for trial in self.trials)
            pair = [default, winner] if winner else [default] if begun else []
            if due := [trial for trial in pair if case not in trial.slots]:
                chosen = random.Random().choice(due)
                chosen.judged = True
                return Step(chosen, case)
        return None

    def comparison(self) -> Comparison | None:
        """Once all held-out runs have ended. Repeats on one instance make one value."""
        if not (self._held_out and self.leader and self.leader.number):
            return None
        pair = [self._held_out_results(trial) for trial in (self.trials[0], self.leader)]
        default, winner = ([fmean(r.cost for r in own) for own in results] for results in pair)
        looks = sum(trial.judged and trial.state != "failed" for trial in self.trials[1:])
        found = compare(self.evidence.metric, default, winner, looks)
        first, second = (sum(not r.solved for own in results for r in own) for results in pair)
        found.unsolved = first, second
        return found

    def _held_out_results(self, trial: Trial) -> list[list[Result]]:
        run_ids = ([trial.slots[case].run_id for case in cases] for cases in self._held_out)
        return [list(filter(None, map(self.evidence.result, own))) for own in run_ids]

    def _results(self, trial: Trial) -> dict[int, Result]:
        searched = ((case, slot) for case, slot in trial.slots.items() if case in self._searched)
        found = ((case, self.evidence.result(slot.run_id)) for case, slot in searched)
        return {case: result for case, result in found if result}

    def _has_failed(self, trial: Trial) -> bool:
        results = (self.evidence.result(slot.run_id) for slot in trial.slots.values())
        return any(result and result.failed for result in results)

    def _state(self, trial: Trial, own: dict[int, Result], failed: set[int]) -> State:
        if trial.number in failed:
            return "refused" if trial.refusal else "failed"
        if len(own) == len(self._searched) and not any(result.capped for result in own.values()):
            return "complete"
        return "running" if trial.dropped_by is None else "dropped"

    def _rival(self) -> Trial | None:
        return self.leader or (self.trials[0] if self.trials[0].state == "running" else None)

    def _first_step(self, trials: Iterable[Trial]) -> Step | None:
        return next(filter(None, map(self._next_of, trials)), None)

    def _new_step(self) -> Step | None:
        if self._next_of(Trial(number=len(self.trials))) and (new := self._propose()):
            self.trials.append(new)
            return self._next_of(new)
        return None

    def _next_of(self, trial: Trial) -> Step | None:
        case = next((case for case in self._searched if case not in trial.slots), None)
        if case is None:
            return None
        rival, limit = self._rival(), self._limits[case]
        if self.evidence.metric is not SECONDS or rival is None or trial.number == 0:
            return Step(trial, case)
        theirs = self._results(rival)
        if case not in theirs:  # with no limit at all, a bad setting might never end
            return Step(trial, case) if limit else None
        own = self._results(trial)
        lead = sum(theirs[each].cost - own[each].cost for each in own if each in theirs)
        cap = _cap(theirs[case].seconds, lead)
        if limit and (cap >= limit or not theirs[case].solved):
            return Step(trial, case)
        return Step(trial, case, cap, rival.number)


def _mean(results: dict[int, Result]) -> float:
    return fmean(result.cost for result in results.values())


def _hopeless(behind: Sequence[float], leading_cost: float) -> bool:
    """A one-sided paired t-test on how much more each run cost than the leader's.

    The lag must also matter, or a few milliseconds on the easiest instances would decide.
    """
    if (n := len(behind)) < _FEWEST_TO_DROP:
        return False
    mean = fmean(behind)
    error = math.sqrt(sum((each - mean) ** 2 for each in behind) / (n - 1) / n)
    return mean > max(float(stdtrit(n - 1, _SURE_TO_DROP)) * error, _LEAST_LAG * leading_cost)


def _cap(seconds: float, lead: float) -> float:
    """Three times the leader's shifted time, and more for a trial that is ahead so far."""
    cap = _SLACK * (seconds + TIME_SHIFT) * math.exp(min(max(lead, 0.0), 5.0)) - TIME_SHIFT
    power = 10 ** math.floor(math.log10(cap))
    return float(next(round(step * power, 1) for step in _STEPS if step * power >= cap))
