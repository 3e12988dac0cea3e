"""Makes new trials, each with a setting that no other trial has."""

from collections.abc import Sequence
from contextlib import suppress

from pydantic_core import to_jsonable_python

from coverlab.core.errors import InputError
from coverlab.runner.store.tunings import Trial
from coverlab.runner.tuning.sampling import candidates
from coverlab.runner.tuning.space import Space
from coverlab.runner.tuning.study import Case, Setting, Study

_MOST_REFUSED_IN_A_ROW = 100


class Proposer:
    """`most` bounds the trials besides the default. Settings are told apart by a run on `case`."""

    def __init__(self, space: Space, case: Case, trials: Sequence[Trial], most: int | None) -> None:
        self._space, self._case, self._trials, self._most = space, case, trials, most
        self._tried = {trial.choice for trial in trials[1:]}
        self._run_ids = {case.default.run_id, *(trial.resolved for trial in trials)}
        self.exhausted = False

    def __call__(self) -> Trial | None:
        if self.exhausted or (self._most is not None and len(self._trials) > self._most):
            return None
        if all(trial.refusal for trial in self._trials[-_MOST_REFUSED_IN_A_ROW:]):
            return None
        for choice in candidates(self._space, self._trials, self._most):
            if choice in self._tried:
                continue
            self._tried.add(choice)
            setting = self._space.values(choice)
            if (run_id := _resolved(self._case, setting)) is None or run_id not in self._run_ids:
                self._run_ids.add(run_id)
                values = to_jsonable_python(setting, fallback=str)
                return Trial(
                    number=len(self._trials), choice=choice, values=values, resolved=run_id
                )
        self.exhausted = True
        return None


def is_outdated(trial: Trial, space: Space, case: Case) -> bool:
    """Whether its setting now means other runs than when it was tried."""
    return trial.number > 0 and trial.resolved != _resolved(case, setting_of(trial, space))


def _resolved(case: Case, setting: Setting) -> str | None:
    with suppress(InputError):  # the trial's first step records why
        return case.run(setting).run_id
    return None


def default_trial(study: Study) -> Trial:
    """If the default lies in the space, Optuna learns from it too."""
    values = study.default_values()
    positions = [dimension.position_of(values) for dimension in study.space.dimensions]
    choice = tuple(position for position in positions if position is not None)
    return Trial(number=0, choice=choice if len(choice) == len(positions) else (), values=values)


def setting_of(trial: Trial, space: Space) -> Setting:
    """The keys that the trial overrides: none, for the default."""
    return space.values(trial.choice) if trial.number else {}
