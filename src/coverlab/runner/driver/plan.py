"""A sweep that has been checked and compared with its store, before anything is started."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import PathLike
from coverlab.core.record import PACKAGES, Record
from coverlab.core.wording import count
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.plan import Sources, make_plan
from coverlab.runner.config.request import Request
from coverlab.runner.config.spec import RunSpec, flatten
from coverlab.runner.driver.selection import Selection
from coverlab.runner.report.layout import check_layout
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing

_LONGEST_NAME = 200

Rerun = Literal["failed", "stale", "all"]


@dataclass(frozen=True)
class SweepOptions:
    """What `run` and `tune` both take beside the config. `coverlab.run` explains each."""

    store: PathLike = "results"
    name: str | None = None
    address: str | None = None
    workers: int | None = None
    rerun: str | None = None
    tracking_uri: str | None = None
    reuse_solved: bool = False
    keep_stale: bool = False

    def check_rerun(self, *more_choices: str) -> None:
        rerun, choices = self.rerun, (*get_args(Rerun), *more_choices)
        if rerun is not None and rerun not in choices:
            raise InputError(f"--rerun cannot be {rerun!r}. {suggest(rerun, choices)}")
        if self.reuse_solved and rerun == "all":
            raise InputError(
                "--rerun all computes every run, so it cannot be combined with --reuse-solved."
            )
        if self.keep_stale and rerun in ("all", "stale"):
            raise InputError(
                f"--rerun {rerun} computes stale runs again, so it cannot be combined with "
                "--keep-stale."
            )

    def experiment_name(self, default: str) -> str:
        name = default[:_LONGEST_NAME] if self.name is None else self.name
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(f"--name needs 1 to {_LONGEST_NAME} printable characters.")
        return name


@dataclass(frozen=True)
class SweepPlan:
    """`due` are the runs to compute.

    `reused` has the runs that a stored proof answers, each with the id of that result.
    """

    options: SweepOptions
    selection: Selection
    listing: Listing
    specs: Sequence[RunSpec]
    due: Sequence[RunSpec]
    reused: Mapping[str, str]
    notices: Sequence[str]

    @property
    def store(self) -> Store:
        return self.selection.store

    @cached_property
    def files(self) -> dict[str, bytes]:
        """The input files of all runs, by their hashes."""
        return {file.sha256: file.data for spec in self.specs for file in spec.files()}


def plan_sweep(request: Request, options: SweepOptions) -> SweepPlan:
    """Writes nothing."""
    options.check_rerun()
    store, asked = Store(options.store), make_plan(request.experiment, request.overrides)
    check_layout(asked.report)
    name, specs = options.experiment_name(asked.name), {spec.run_id: spec for spec in asked.specs}
    selection, stored = (
        Selection(store, name, asked.specs, options.keep_stale),
        store.results(specs),
    )
    for run_id, spec in specs.items():
        selection.decide(spec, stored.get(run_id, ()), options.rerun)
    lacking = [spec for spec in asked.specs if spec.run_id not in selection.taken]
    new = [spec for spec in lacking if spec.run_id not in selection.redone]
    reused = selection.reuse_proofs(new) if options.reuse_solved else {}
    due = [spec for spec in lacking if spec.run_id not in reused]

    notices = [
        *asked.notices,
        *store.missing_notices(),
        *_stale_notices(selection),
        *_difference_notices(selection, specs, asked.sources),
    ]
    listing = replace(
        selection.listing(list(specs)),
        description=asked.description,
        report=asked.report,
        labels=asked.labels,
        sweeps=[request.words],
    )
    listing = selection.with_the_rest(listing, asked.sources, notices)
    notices = list(dict.fromkeys(notices))
    return SweepPlan(options, selection, listing, asked.specs, due, reused, notices)


def _stale_notices(selection: Selection) -> Iterator[str]:
    if stale := selection.stale:
        is_own = not selection.held.keys().isdisjoint(stale)
        outcome = f"{selection.name!r} will hold the new results, and the" if is_own else "The"
        yield (
            f"{count(len(stale), 'stored run')} will be computed again with a different version of "
            f"the code: {selection.why_stale()}. {outcome} old results stay in the store. To use "
            "those instead, add --keep-stale."
        )
    yield from selection.kept_notices()


def _difference_notices(
    selection: Selection, specs: Mapping[str, RunSpec], sources: Sources
) -> Iterator[str]:
    """How the results that are taken from the store differ from the runs that were asked for."""
    # Decoding a record takes time, and only one with files or packages can differ from its run.
    packaged = {key for key in selection.versions if describe_code(*key)[PACKAGES]}
    doubtful = [
        result.result_id
        for run_id, result in selection.taken.items()
        if sources.files or (specs[run_id].problem, specs[run_id].method) in packaged
    ]
    for record in selection.store.records(doubtful, placements=False):
        yield from _other_names(specs[record.run_id], record)
        yield from _other_packages(record)


def _other_names(spec: RunSpec, record: Record) -> Iterator[str]:
    """Notices on files that the stored run knows by another name."""
    if not spec.files():
        return
    stored = flatten(record.config)
    files = {file.name for file in spec.files()}
    for key, name in flatten(spec.config).items():
        # The two configs have one id, so only the name of a file can differ.
        if isinstance(name, str) and name in files and (other := stored.get(key)) != name:
            yield (
                f"{name} has the same content as {other}, so the runs that are stored under that "
                "name are used."
            )


def _other_packages(record: Record) -> Iterator[str]:
    now = describe_code(record.problem, record.method)[PACKAGES]
    for name, then in record.environment.get(PACKAGES, {}).items():
        if now.get(name, then) != then:
            yield (
                f"Stored runs of {record.method} used {name} {then}, and {now[name]} is installed "
                "now. To compute them again, add --rerun all."
            )
