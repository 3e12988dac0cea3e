"""A sweep that has been checked and compared with its store, before anything is started."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.record import PACKAGES, Record
from coverlab.core.wording import count
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import Argument, ConfigDir, read_request
from coverlab.runner.config.spec import RunSpec, flatten
from coverlab.runner.driver.reuse import find_proofs
from coverlab.runner.driver.selection import Selection, check_rerun
from coverlab.runner.report.declared import check_layout
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing

_LONGEST_NAME = 200


@dataclass(frozen=True)
class PreparedSweep:
    """`due` are the runs to compute.

    `reused` has the runs that a stored proof answers, each with the id of that result.
    """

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


def prepare(
    arguments: Sequence[Argument],
    path: PathLike,
    name: str | None,
    rerun: str | None,
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
    *,
    reuse_solved: bool = False,
    keep_stale: bool = False,
) -> PreparedSweep:
    check_rerun(rerun, reuse_solved=reuse_solved, keep_stale=keep_stale)
    request, store = read_request(arguments, config_dir, config_name), Store(path)
    plan = make_plan(request.experiment, request.overrides)
    check_layout(plan.report)
    selection = Selection(store, checked_name(name, plan.name), plan.specs, keep_stale)
    specs = {spec.run_id: spec for spec in plan.specs}
    stored = store.results(specs)
    for run_id, spec in specs.items():
        selection.decide(spec, stored.get(run_id, ()), rerun)
    due = [spec for spec in plan.specs if spec.run_id not in selection.taken]
    new = [spec for spec in due if spec.run_id not in selection.redone]
    proofs = find_proofs(store, new, keep_stale=keep_stale) if reuse_solved else {}
    for run_id, proof in proofs.items():
        selection.reuse(specs[run_id], proof)

    notices = [*plan.notices, *store.missing_notices(), *_stale_notices(selection)]
    # Decoding a record takes time, and only one with files or packages can differ from its run.
    packaged = {key for key in selection.versions if describe_code(*key)[PACKAGES]}
    doubtful = [
        result.result_id
        for run_id, result in selection.taken.items()
        if plan.sources.files or (specs[run_id].problem, specs[run_id].method) in packaged
    ]
    for record in store.records(doubtful, placements=False):
        notices += [*_other_names(specs[record.run_id], record), *_other_packages(record)]
    about = {"description": plan.description, "report": plan.report, "labels": plan.labels}
    listing = replace(selection.listing(list(specs)), sweeps=[request.words], **about)
    listing = selection.with_the_rest(listing, plan.sources, notices)
    return PreparedSweep(
        selection,
        listing,
        plan.specs,
        [spec for spec in due if spec.run_id not in proofs],
        {run_id: proof.result_id for run_id, proof in proofs.items()},
        list(dict.fromkeys(notices)),
    )


def checked_name(given: str | None, default: str) -> str:
    name = default[:_LONGEST_NAME] if given is None else given
    if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError(f"--name needs 1 to {_LONGEST_NAME} printable characters.")
    return name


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
