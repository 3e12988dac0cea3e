"""Finds a logged run, in a store, in MLflow or in a downloaded file, and rebuilds its spec.

A run that was cut off is found too, with the best placement that the evaluator accepts.
"""

import contextlib
import functools
import hashlib
import json
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import user_path
from coverlab.core.record import Record, run_of
from coverlab.inputs.files import InputFile, decode
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.execution.solver.supervisor import Supervisor, checked_record
from coverlab.runner.statistics import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.logged_config import chosen_code, logged_spec, named_files
from coverlab.runner.store.results import read_records
from coverlab.runner.store.unfinished import Try, Unfinished
from coverlab.runner.tracking.destination import Destination
from coverlab.runner.tracking.fetch import Tracked, own_run


class _NotSentError(InputError):
    """MLflow has the run, but not one of its input files or plug-ins."""


@dataclass(frozen=True)
class LoggedRun:
    """A run's config and files. From a bare config, it has no `record` to compare with.

    `content_of` gives an input file from its hash, and `inputs` says where those are kept.
    """

    config: Mapping[str, Any]
    record: Record | None
    content_of: Callable[[str], bytes]
    inputs: str

    @property
    def plugins(self) -> Mapping[str, str]:
        """The hash of each plug-in file or package that the run was made with, by its name."""
        plugins = self.record.environment.get("plugins") if self.record else None
        return plugins if isinstance(plugins, dict) else {}


def rebuild_spec(run: LoggedRun) -> RunSpec:
    """Never loads a plug-in that the record names: only the user decides what code runs."""
    problem, method = chosen_code(run.config)
    try:
        get_problem(problem).method(method)
    except InputError as error:
        raise InputError(_why_not_loaded(run, error)) from None

    def checked(sha256: str) -> bytes:
        data = run.content_of(sha256)
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"{run.inputs}/{sha256} has changed since it was logged.")
        return data

    return logged_spec(run.config, checked)


def find_logged_runs(
    reference: str, path: Path, mlflow: Destination | None, *, mlflow_first: bool
) -> list[LoggedRun]:
    """`reference` is an experiment, the start of an id, an MLflow run id, or a file."""
    store = Store(path)
    searches = [functools.partial(_in_store, store)] if store.exists() else []
    if mlflow:
        searches.insert(0 if mlflow_first else len(searches), functools.partial(_in_mlflow, mlflow))

    def search(name: str) -> list[LoggedRun]:
        return _one_of_each_run(next((found for each in searches if (found := each(name))), []))

    file, names = Path(reference), [listing.name for listing in store.listings()]
    if reference not in names and (reference.lower().endswith(".json") or _is_file(file)):
        return [_in_file(user_path(file), search)]
    if found := search(reference):
        return found
    if not searches:
        raise InputError(f"There is no store in {path}. Give --store DIR or --tracking-uri URI.")
    is_id = re.fullmatch("[0-9a-fA-F]+", reference) or not names
    hint = "Run `coverlab results` to list the ids." if is_id else suggest(reference, names)
    places = ["the store"] if store.exists() else []
    if mlflow:
        places.append(f"MLflow at {mlflow}")
    raise InputError(
        f"There is no finished run or experiment {reference!r} in {' or '.join(places)}. {hint}"
    )


def stored_run(store: Store, record: Record) -> LoggedRun:
    return LoggedRun(record.config, record, store.input, str(store.path / "inputs"))


def plugin_options(run: LoggedRun) -> str:
    """The options that load the stored copies of the run's plug-in files."""
    if _missing_source(run):
        return ""
    files = (sha256 for name, sha256 in run.plugins.items() if not name.endswith(".zip"))
    return " ".join(f"--plugin {shlex.quote(f'{run.inputs}/{sha256}')}" for sha256 in files)


def best_unfinished(store: Store, run_id: str) -> Record:
    """Of the latest version. A placement that is unchecked, as after `kill -9`, is checked now."""
    tries = sorted(Unfinished(store).tries(run_id), key=lambda each: each.record.finished_at or "")
    tries = [each for each in tries if each.record.version == tries[-1].record.version]
    with Supervisor() as supervisor:
        records = [_checked(store, each, supervisor) for each in tries]
    if not records:
        raise InputError(f"The store has no interrupted attempt at the run {run_id}.")
    best = (each for each in records if not any(other.better_than(each) for other in records))
    return max(best, key=lambda record: record.seconds or 0.0)


def _checked(store: Store, kept: Try, supervisor: Supervisor) -> Record:
    if kept.checked or kept.record.placement is None:
        return kept.record
    try:
        spec = rebuild_spec(stored_run(store, kept.record))
    except InputError as error:
        raise InputError(
            f"The run {kept.record.run_id} was interrupted, and its placement has not been "
            f"checked yet. {error}"
        ) from None
    if record := checked_record(spec, kept.record, supervisor):
        return record
    raise InputError(
        f"The evaluator failed on the placement of the interrupted run {kept.record.run_id}. "
        f"It is kept, unchecked, in {Unfinished(store).files(kept.record.run_id)[0]}."
    )


def _why_not_loaded(run: LoggedRun, error: InputError) -> str:
    if not run.plugins:
        return f"{error} If it comes from a plug-in, pass --plugin FILE."
    if missing := _missing_source(run):
        return (
            f"This run needs the plug-in {', '.join(run.plugins)}. Pass your own copy with "
            f"--plugin, or install it if it is a package. {missing}"
        )
    if packages := [name for name in run.plugins if name.endswith(".zip")]:
        return (
            f"This run needs the plug-in package {packages[0].removesuffix('.zip')}. Install "
            f"it. Its logged source is the zip file {run.inputs}/{run.plugins[packages[0]]}."
        )
    return (
        f"This run needs the plug-in {', '.join(run.plugins)}, and coverlab never runs logged "
        "code automatically. Pass your own copy, or review the logged copy and pass that: "
        f"{plugin_options(run)}"
    )


def _missing_source(run: LoggedRun) -> _NotSentError | None:
    try:
        for sha256 in run.plugins.values():
            run.content_of(sha256)
    except InputError as error:
        return error if isinstance(error, _NotSentError) else None
    return None


def _is_file(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return user_path(path).is_file()
    return False


def _in_store(store: Store, reference: str) -> list[LoggedRun]:
    if any(listing.name == reference for listing in store.listings()):
        return [stored_run(store, record) for record in read_records(store, reference)]
    tags = own_run(store, reference.lower())
    prefix = tags.get("run_id", reference.lower())
    if not (prefix and any(run_id.startswith(run_of(prefix)) for run_id in store.run_ids())):
        return []
    records = [store.record(prefix)]
    if prefix == run_of(prefix):
        results = store.results([records[0].run_id])[records[0].run_id]
        records += store.records([result.result_id for result in results[1:]])
    logged = [record for record in records if record.finished_at == tags.get("finished_at")]
    return [stored_run(store, record) for record in logged or records]


def _in_mlflow(mlflow: Destination, reference: str) -> list[LoggedRun]:
    tracked, found = Tracked(mlflow), []
    runs = tracked.find(reference)
    # Each experiment keeps the files of its own runs.
    readers = {
        run.experiment: functools.cache(functools.partial(tracked.input, run)) for run in runs
    }
    for run in runs:
        record = _record(tracked.record(run), f"run {run.mlflow_id}")
        content_of = functools.partial(_logged_file, mlflow, readers[run.experiment], record)
        found.append(LoggedRun(record.config, record, content_of, "SUMMARY_RUN_ARTIFACTS/inputs"))
    return found


def _logged_file(
    mlflow: Destination, read: Callable[[str], bytes | None], record: Record, sha256: str
) -> bytes:
    if (data := read(sha256)) is not None:
        return data
    name = dict(named_files(record.config)).get(sha256)
    raise _NotSentError(
        f"MLflow at {mlflow} does not have {f'the input file {name!r}' if name else 'the source'} "
        f"of run {record.run_id}. Files are sent only to an explicit --tracking-uri, so run "
        f"`coverlab sync --tracking-uri {mlflow}` on the store that has the run."
    )


def _one_of_each_run(found: Sequence[LoggedRun]) -> list[LoggedRun]:
    """Of several results: one of the code that is here, or else the first."""

    def is_other_code(run: LoggedRun) -> bool:
        with contextlib.suppress(InputError):  # `rebuild_spec` tells of a missing plug-in
            version = code_version(*chosen_code(run.config))
            return run.record is None or run.record.version != version
        return True

    runs = grouped(found, lambda each: each.record and each.record.run_id)
    return [min(own, key=is_other_code) if len(own) > 1 else own[0] for own in runs.values()]


def _in_file(path: Path, search: Callable[[str], list[LoggedRun]]) -> LoggedRun:
    """Takes a config or a whole record. Its inputs lie beside it, or where the run is logged."""
    content = _read_json(path)
    record = _record(content, str(path)) if "config" in content else None
    config = dict(record.config) if record else content
    chosen_code(config)
    names = dict(named_files(config))
    logged = functools.cache(lambda: next(iter(search(content_id(config))), None))

    def content_of(sha256: str) -> bytes:
        name = Path(names.get(sha256, sha256)).name
        for beside in (path.parent / part for part in (sha256, f"inputs/{sha256}", name)):
            if _is_file(beside) and (file := InputFile.read(beside)).sha256 == sha256:
                return file.data
        if found := logged():
            return found.content_of(sha256)
        raise InputError(
            f"The run needs {name!r} as it was then (SHA-256 {sha256[:16]}). Put it beside "
            f"{path.name}, or give the --store or --tracking-uri that has the run."
        )

    if record is None and (found := logged()):
        return replace(found, config=config, content_of=content_of)
    return LoggedRun(config, record, content_of, "STORE/inputs")


def _read_json(path: Path) -> dict[str, Any]:
    text = decode(InputFile.read(path).data, str(path))
    wanted = "Give the config.json or record.json of a logged run."
    try:
        content = json.loads(text)
        json.dumps(content, allow_nan=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON. {wanted}") from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path} contains a value that a config cannot have, such as NaN. {wanted}"
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not contain a single config. {wanted}")
    return content


@functools.cache
def _record_adapter() -> TypeAdapter[Record]:
    return TypeAdapter(Record)


def _record(content: Any, source: str) -> Record:
    try:
        return _record_adapter().validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "it"
        raise InputError(f"The record in {source} is damaged: {field}: {first['msg']}.") from None
