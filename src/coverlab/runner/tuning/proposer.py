"""Optuna's part: new trials, each with a setting that no other has, and how much keys matter.

Its study is made anew from the trials each time. So the store holds the only state, and scores
that have changed since are never out of date.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import optuna
from optuna import distributions
from optuna.trial import TrialState, create_trial
from pydantic_core import to_jsonable_python

from coverlab.core.errors import InputError
from coverlab.runner.store.tunings import Choice, Trial
from coverlab.runner.tuning.space import Dimension, Space
from coverlab.runner.tuning.study import Case, Setting, Study

_MOST_REFUSED_IN_A_ROW = 100
_FEWEST_RANDOM, _MOST_RANDOM = 4, 10
_MODEL_TRIES, _RANDOM_TRIES = 5, 50
_FEWEST_FOR_IMPORTANCE = 4
# As a share of the worst score. It keeps the logarithm of a gap of 0 finite.
_FLOOR = 0.01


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
        for choice in _candidates(self._space, self._trials, self._most):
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


def default_trial(study: Study) -> Trial:
    """If the default lies in the space, Optuna learns from it too."""
    values = study.default_values()
    positions = [dimension.position_of(values) for dimension in study.space.dimensions]
    choice = tuple(position for position in positions if position is not None)
    return Trial(number=0, choice=choice if len(choice) == len(positions) else (), values=values)


def setting_of(trial: Trial, space: Space) -> Setting:
    """The keys that the trial overrides: none, for the default."""
    return space.values(trial.choice) if trial.number else {}


def importance(space: Space, trials: Sequence[Trial]) -> dict[str, float]:
    """Each key's share of the differences between the scores. Empty if too little is known."""
    scored = [trial for trial in trials if trial.choice and trial.score is not None]
    if len(scored) < _FEWEST_FOR_IMPORTANCE or len({trial.score for trial in scored}) == 1:
        return {}
    with _quietly():
        # Optuna's default, PED-ANOVA, overlooks a choice that the search has settled early.
        evaluator = optuna.importance.FanovaImportanceEvaluator(seed=0)
        study = _study(space, scored, None)
        shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return {name: float(share) for name, share in shares.items()}


def _resolved(case: Case, setting: Setting) -> str | None:
    with suppress(InputError):  # the trial's first step records why
        return case.run(setting).run_id
    return None


def _candidates(space: Space, trials: Sequence[Trial], planned: int | None) -> Iterator[Choice]:
    """Settings to try, the most promising first. The caller takes the first that is new."""
    random_first = min(max((planned or 10**6) // 4, _FEWEST_RANDOM), _MOST_RANDOM)
    seed, shapes = len(trials), _distributions(space)
    model = optuna.samplers.TPESampler(n_startup_trials=random_first, seed=seed)
    random = optuna.samplers.RandomSampler(seed)
    for sampler, tries in ((model, _MODEL_TRIES), (random, _RANDOM_TRIES)):
        study = _study(space, trials, sampler)
        for _ in range(tries):
            with _quietly():
                drawn = study.ask(shapes).params
            yield tuple(each.rounded(drawn[each.name]) for each in space.dimensions)
    yield from space.every_choice()


def _study(space: Space, trials: Sequence[Trial], sampler: Any) -> optuna.Study:
    """It sees logarithms, so that penalties do not hide all other differences."""
    shapes = _distributions(space)
    worst = max((trial.score for trial in trials if trial.score), default=1.0)
    with _quietly():
        study = optuna.create_study(sampler=sampler)
        for trial in (trial for trial in trials if trial.choice):
            unknown = trial.state == "running" and trial.done < 2
            score = 2 * worst if trial.score is None else trial.score
            study.add_trial(
                create_trial(
                    state=TrialState.RUNNING if unknown else TrialState.COMPLETE,
                    value=None if unknown else math.log(score + _FLOOR * worst),
                    params=dict(zip(shapes, trial.choice, strict=True)),
                    distributions=shapes,
                )
            )
    return study


def _distributions(space: Space) -> dict[str, distributions.BaseDistribution]:
    return {dimension.name: _distribution(dimension) for dimension in space.dimensions}


def _distribution(dimension: Dimension) -> distributions.BaseDistribution:
    interval, (low, high) = dimension.axis.interval, dimension.ends()
    if interval and not interval.whole:
        return distributions.FloatDistribution(low, high, log=interval.log)
    if interval or dimension.is_ordered:
        log = bool(interval and interval.log)
        return distributions.IntDistribution(int(low), int(high), log=log)
    return distributions.CategoricalDistribution(range(int(high) + 1))


@contextmanager
def _quietly() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        optuna.logging.set_verbosity(level)
