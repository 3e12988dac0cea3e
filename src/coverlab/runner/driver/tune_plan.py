"""A search that has been checked and compared with its store, before anything is started."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.core.wording import count
from coverlab.runner.config.request import Request
from coverlab.runner.config.spec import Limits, content_id
from coverlab.runner.config.validation import validate
from coverlab.runner.driver.prepared import checked_name
from coverlab.runner.driver.selection import Selection, check_rerun
from coverlab.runner.driver.stored_runs import HELD_OUT, StoredRuns
from coverlab.runner.report.page import file_name
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.tunings import Tuning, read_tuning, tuning_keys
from coverlab.runner.tuning.metrics import OBJECTIVE, SECONDS, Metric, named_metric
from coverlab.runner.tuning.option_file import OptionFile
from coverlab.runner.tuning.proposer import default_trial, is_outdated
from coverlab.runner.tuning.study import Split, Study, make_study, split_cases

DEFAULT_TRIALS = 40


@dataclass(frozen=True)
class Budget:
    """Either may be None, but not both."""

    trials: int | None
    seconds: float | None


@dataclass(frozen=True)
class TuningPlan:
    """`fresh` is the search before its first trial."""

    store: Store
    study: Study
    split: Split
    metric: Metric
    budget: Budget
    fresh: Tuning
    stored: StoredRuns
    option: OptionFile
    listing: Listing
    notices: Sequence[str]

    def so_far(self) -> Tuning:
        """It starts again if the code or a searched file has been edited.

        Runs that still fit are reused.
        """
        saved, fresh = _saved(self.fresh, self.store), self.fresh.model_copy(deep=True)
        edited = (is_outdated(t, self.study.space, self.split.cases[0]) for t in saved.trials)
        if self.stored.rule_out(saved) or any(edited):
            return fresh.model_copy(update={"search_runs": saved.search_runs})
        return saved.model_copy(update={"versions": fresh.versions})


def _saved(fresh: Tuning, store: Store) -> Tuning:
    return read_tuning(store, fresh.key) or fresh.model_copy(deep=True)


def plan_tuning(
    request: Request,
    path: PathLike,
    *,
    name: str | None,
    trials: int | None,
    time: float | str | None,
    metric: str | None,
    held_out: int | None,
    out: PathLike | None,
    rerun: str | None,
    reuse_solved: bool,
    keep_stale: bool = False,
) -> TuningPlan:
    check_rerun(rerun, HELD_OUT, reuse_solved=reuse_solved, keep_stale=keep_stale)
    store, study = Store(path), make_study(request.experiment, request.overrides)
    budget, notices = _budget(trials, time, study), [*study.notices, *store.missing_notices()]
    scoring, split = _metric(metric, study, notices), split_cases(study.cases, held_out)
    if any(case.default.limits.time is None for case in split.cases):
        notices.append("limits.time is not set, so one slow setting can hold up the search.")
    name = checked_name(name, f"{study.name}_tuning")
    folder = user_path(out if out else user_path(path) / "tuned" / file_name(name))
    option = OptionFile(folder, f"{file_name(study.method.name).replace('-', '_')}_best")
    option.check()
    defaults = [case.default for case in split.cases]
    identity = [[spec.run_id for spec in defaults], split.search_cases, study.space.content()]
    dimensions = study.space.dimensions
    selection = Selection(store, name, defaults, keep_stale)
    fresh = Tuning(
        experiment=name,
        signature=content_id([*identity, scoring.name]),
        versions=sorted(selection.versions.values()),
        method=study.method.name,
        metric=scoring.name,
        score_meaning=scoring.meaning,
        space={each.name: str(each) for each in dimensions},
        log_keys=[each.name for each in dimensions if (own := each.axis.interval) and own.log],
        search_instances=split.search_instances,
        search_cases=split.search_cases,
        held_out_instances=len(split.held_out),
        trials=[default_trial(study)],
    )
    stored = StoredRuns(selection, split, rerun, reuse_solved=reuse_solved)
    if selection.stale:
        notices.append(
            f"{count(len(selection.stale), 'stored run')} came from a different version of the "
            f"code: {selection.why_stale()}. The search does not use their scores, and computes "
            "what it needs again. To use them, add --keep-stale."
        )
    notices += [*selection.kept_notices(), *split.notices]
    saved = _saved(fresh, store)
    outdated = saved.run_ids().difference(stored.usable) if stored.rule_out(saved) else ()
    listing = Listing(
        name,
        study.description,
        sweeps=[["tune", *request.words]],
        superseded=selection.giving_up(outdated),
    )
    searched = set(saved.search_runs)
    for key in tuning_keys(store, name):
        with suppress(InputError):  # the report names a damaged one
            if other := read_tuning(store, key):
                searched.update(other.run_ids(), other.search_runs)
    listing = selection.with_the_rest(listing, study.sources, notices, searched)
    notices = list(dict.fromkeys(notices))
    return TuningPlan(store, study, split, scoring, budget, fresh, stored, option, listing, notices)


def _budget(trials: int | None, time: float | str | None, study: Study) -> Budget:
    trials = study.trials if trials is None else trials
    if trials is not None and not (type(trials) is int and trials >= 1):
        raise InputError("--trials must be a whole number, 1 or more.")
    try:
        seconds = validate(Limits, "limits", {"time": time}).time
    except InputError:
        raise InputError(
            f"--time cannot be {time!r}. Give seconds or a duration, as in 90, 10m or 2h."
        ) from None
    return Budget(trials or (None if seconds else DEFAULT_TRIALS), seconds)


def _metric(name: str | None, study: Study, notices: list[str]) -> Metric:
    """A heuristic solves nothing, so by the seconds all its runs would get the penalty."""
    method = study.method
    metric = named_metric(name) if name is not None else SECONDS if method.exact else OBJECTIVE
    if not method.exact and name is None:
        notices.append(
            f"{method.name} cannot prove optimality, so it is tuned for the objective value."
        )
    elif not method.exact and metric.name in ("seconds", "nodes"):
        notices.append(
            f"{method.name} is a heuristic, and every run that does not prove optimality is "
            "penalised as unsolved. Use --metric primal_integral to weigh its time against its "
            "objective."
        )
    return metric
