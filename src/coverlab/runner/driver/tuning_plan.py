"""A search that has been checked and compared with its store, before anything is started."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike, user_path
from coverlab.core.record import FAMILY_VERSION, PROVED, Record
from coverlab.core.wording import count
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.request import Request
from coverlab.runner.config.spec import Limits, RunSpec, content_id
from coverlab.runner.config.validation import validate
from coverlab.runner.driver.plan import SweepOptions
from coverlab.runner.driver.selection import Selection, without_time
from coverlab.runner.report.folder import file_name
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.results import on_instances
from coverlab.runner.store.tunings import Tuning, read_tuning, tuning_keys
from coverlab.runner.tuning.metrics import OBJECTIVE, SECONDS, Metric, named_metric
from coverlab.runner.tuning.option_file import OptionFile
from coverlab.runner.tuning.proposer import default_trial, is_outdated
from coverlab.runner.tuning.study import Split, Study, make_study, split_cases

_HELD_OUT = "held-out"
_DEFAULT_TRIALS = 40


@dataclass(frozen=True)
class SearchOptions:
    """What `tune` takes and `run` does not. `coverlab.tune` explains each."""

    trials: int | None = None
    time: float | str | None = None
    metric: str | None = None
    held_out: int | None = None
    out: PathLike | None = None


@dataclass(frozen=True)
class Budget:
    """Either may be None, but not both."""

    trials: int | None
    seconds: float | None


class StoredRuns:
    """The stored runs on a search's instances, which spare it computing them again.

    `usable` are the method's results that the search may take, by their runs' ids. `witnesses` are
    those of any method and version, which may refute a proof.
    """

    def __init__(self, selection: Selection, split: Split, options: SweepOptions) -> None:
        self.selection, self._reuse_solved = selection, options.reuse_solved
        self.usable: dict[str, Record] = {}
        self._alike: dict[str, list[Record]] = {}
        method = split.cases[0].default.method
        instances = [case.default.instance_id for case in split.cases]
        held_out = set(instances[split.search_cases :]) if options.rerun == _HELD_OUT else set()
        records = {r.result_id: r for r in on_instances(selection.store, set(instances))}
        own = {record.run_id: record for record in records.values() if record.method == method}
        for run_id, results in selection.store.results(own).items():
            rerun = "all" if own[run_id].instance_id in held_out else options.rerun
            selection.decide(own[run_id], results, rerun)
        for result in selection.taken.values():
            if result.result_id in records:  # unless another sweep has only just stored it
                self.add(records[result.result_id])
        self.witnesses = [
            record
            for record in records.values()
            if record.family_version == describe_code(record.problem, method)[FAMILY_VERSION]
        ]

    def add(self, record: Record) -> None:
        self.usable[record.run_id] = record
        self._alike.setdefault(without_time(record.config), []).append(record)

    def rule_out(self, tuning: Tuning) -> bool:
        """Whether the search has scores of other code, which also chose its trials."""
        selection = self.selection
        stale = tuning.run_ids().intersection(selection.stale).difference(self.usable)
        is_other = tuning.versions != sorted(selection.versions.values())
        return not selection.keep_stale and (is_other or bool(stale))

    def answer(self, spec: RunSpec, cap: float | None, *, may_be_capped: bool) -> Record | None:
        """A record that tells as much as `spec` would, if it ran with its limit cut to `cap`."""
        if spec.run_id in self.usable:
            return self.usable[spec.run_id]
        full = spec.limits.time or math.inf
        for record in self._alike.get(without_time(spec.config), ()):
            limit = record.config["limits"]["time"] or math.inf
            proved = record.status in PROVED and (record.seconds or 0.0) <= full
            tells = proved or record.failed or limit >= (cap or math.inf)
            if (proved and self._reuse_solved) or (may_be_capped and limit < full and tells):
                return record
        return None


@dataclass(frozen=True)
class TuningPlan:
    """`fresh` is the search before its first trial."""

    options: SweepOptions
    study: Study
    split: Split
    metric: Metric
    budget: Budget
    fresh: Tuning
    stored: StoredRuns
    option_file: OptionFile
    listing: Listing
    notices: Sequence[str]

    @property
    def store(self) -> Store:
        return self.stored.selection.store

    def so_far(self) -> Tuning:
        """The search as it is stored.

        If the code or a searched file has been edited, it starts again and reuses the runs that
        still fit.
        """
        saved, fresh = _saved(self.fresh, self.store), self.fresh.model_copy(deep=True)
        edited = (is_outdated(t, self.study.space, self.split.cases[0]) for t in saved.trials)
        if self.stored.rule_out(saved) or any(edited):
            return fresh.model_copy(update={"search_runs": saved.search_runs})
        return saved.model_copy(update={"versions": fresh.versions})


def plan_tuning(request: Request, options: SweepOptions, search: SearchOptions) -> TuningPlan:
    """Writes nothing."""
    options.check_rerun(_HELD_OUT)
    store, study = Store(options.store), make_study(request.experiment, request.overrides)
    budget, notices = _budget(search, study), [*study.notices, *store.missing_notices()]
    metric = _metric(search.metric, study, notices)
    split = split_cases(study.cases, search.held_out)
    defaults = [case.default for case in split.cases]
    if any(spec.limits.time is None for spec in defaults):
        notices.append("limits.time is not set, so one slow setting can hold up the search.")
    name = options.experiment_name(f"{study.name}_tuning")
    folder = user_path(search.out or user_path(options.store) / "tuned" / file_name(name))
    option = OptionFile(folder, f"{file_name(study.method.name).replace('-', '_')}_best")
    option.check()

    selection = Selection(store, name, defaults, options.keep_stale)
    fresh = _fresh_tuning(study, split, metric, selection)
    stored = StoredRuns(selection, split, options)
    notices += [*_stale_notices(selection), *split.notices]
    saved = _saved(fresh, store)
    outdated = saved.run_ids().difference(stored.usable) if stored.rule_out(saved) else ()
    listing = Listing(
        name,
        study.description,
        sweeps=[["tune", *request.words]],
        superseded=selection.giving_up(outdated),
    )
    searched = {*saved.search_runs, *_searched_runs(store, name)}
    listing = selection.with_the_rest(listing, study.sources, notices, searched)
    notices = list(dict.fromkeys(notices))
    return TuningPlan(
        options, study, split, metric, budget, fresh, stored, option, listing, notices
    )


def _fresh_tuning(study: Study, split: Split, metric: Metric, selection: Selection) -> Tuning:
    defaults, dimensions = [case.default.run_id for case in split.cases], study.space.dimensions
    return Tuning(
        experiment=selection.name,
        signature=content_id([defaults, split.search_cases, study.space.content(), metric.name]),
        versions=sorted(selection.versions.values()),
        method=study.method.name,
        metric=metric.name,
        score_meaning=metric.meaning,
        space={each.name: str(each) for each in dimensions},
        log_keys=[each.name for each in dimensions if (own := each.axis.interval) and own.log],
        search_instances=split.search_instances,
        search_cases=split.search_cases,
        held_out_instances=len(split.held_out),
        trials=[default_trial(study)],
    )


def _saved(fresh: Tuning, store: Store) -> Tuning:
    return read_tuning(store, fresh.key) or fresh.model_copy(deep=True)


def _searched_runs(store: Store, experiment: str) -> Iterator[str]:
    """The runs of all the experiment's searches."""
    for key in tuning_keys(store, experiment):
        with suppress(InputError):  # the report names a damaged one
            if tuning := read_tuning(store, key):
                yield from (*tuning.run_ids(), *tuning.search_runs)


def _stale_notices(selection: Selection) -> Iterator[str]:
    if selection.stale:
        yield (
            f"{count(len(selection.stale), 'stored run')} came from a different version of the "
            f"code: {selection.why_stale()}. The search does not use their scores, and computes "
            "what it needs again. To use them, add --keep-stale."
        )
    yield from selection.kept_notices()


def _budget(search: SearchOptions, study: Study) -> Budget:
    trials = study.trials if search.trials is None else search.trials
    if trials is not None and not (type(trials) is int and trials >= 1):
        raise InputError("--trials must be a whole number, 1 or more.")
    try:
        seconds = validate(Limits, "limits", {"time": search.time}).time
    except InputError:
        raise InputError(
            f"--time cannot be {search.time!r}. Give seconds or a duration, as in 90, 10m or 2h."
        ) from None
    return Budget(trials or (None if seconds else _DEFAULT_TRIALS), seconds)


def _metric(name: str | None, study: Study, notices: list[str]) -> Metric:
    """A heuristic solves nothing, so by the seconds all its runs would get the penalty."""
    method = study.method
    default = SECONDS if method.exact else OBJECTIVE
    metric = default if name is None else named_metric(name)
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
