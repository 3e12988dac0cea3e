"""Finds what to reproduce: in a store, in MLflow, or in a downloaded file."""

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
from coverlab.inputs.files import InputFile
from coverlab.inputs.text import decode
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.report.logged import chosen_code, logged_spec, named_files
from coverlab.runner.report.runs import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.results import read_records
from coverlab.runner.tracking.destination import Destination
from coverlab.runner.tracking.fetch import Tracked, own_run


class _NotSentError(InputError):
    """MLflow has the run, but not one of its input files or plug-ins."""


@dataclass(frozen=True)
class Original:
    """A logged run. A bare config has no `record` to compare with.

    `content_of` gives an input file from its hash, and `inputs` says where those are kept.
    """

    config: Mapping[str, Any]
    record: Record | None
    content_of: Callable[[str], bytes]
    inputs: str


def logged_plugins(original: Original) -> str:
    """The options that load the stored copies of the run's plug-in files."""
    plugins = original.record.environment.get("plugins") if original.record else None
    named = plugins.items() if isinstance(plugins, dict) else ()
    paths = (f"{original.inputs}/{sha256}" for name, sha256 in named if not name.endswith(".zip"))
    options = " ".join(f"--plugin {shlex.quote(path)}" for path in paths)
    return "" if _missing_source(original) else options


def _missing_source(original: Original) -> InputError | None:
    plugins = original.record.environment.get("plugins") if original.record else None
    try:
        for sha256 in plugins.values() if isinstance(plugins, dict) else ():
            original.content_of(sha256)
    except InputError as error:
        return error if isinstance(error, _NotSentError) else None
    return None


def runnable(original: Original) -> RunSpec:
    """Never loads a plug-in that the record names: only the user decides what code runs."""
    problem, method = chosen_code(original.config)
    try:
        get_problem(problem).method(method)
    except InputError as error:
        plugins = original.record.environment.get("plugins") if original.record else None
        if not (plugins and isinstance(plugins, dict)):
            raise InputError(f"{error} If it comes from a plug-in, pass --plugin FILE.") from None
        if missing := _missing_source(original):
            raise InputError(
                f"This run needs the plug-in {', '.join(plugins)}. Pass your own copy with "
                f"--plugin, or install it if it is a package. {missing}"
            ) from None
        if packages := [name for name in plugins if name.endswith(".zip")]:
            raise InputError(
                f"This run needs the plug-in package {packages[0].removesuffix('.zip')}. Install "
                f"it. Its logged source is the zip file {original.inputs}/{plugins[packages[0]]}."
            ) from None
        raise InputError(
            f"This run needs the plug-in {', '.join(plugins)}, and coverlab never runs logged "
            "code automatically. Pass your own copy, or review the logged copy and pass that: "
            f"{logged_plugins(original)}"
        ) from None

    def checked(sha256: str) -> bytes:
        data = original.content_of(sha256)
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"{original.inputs}/{sha256} has changed since it was logged.")
        return data

    return logged_spec(original.config, checked)


def find_originals(
    reference: str, path: Path, mlflow: Destination | None, *, mlflow_first: bool
) -> list[Original]:
    """`reference` is an experiment, the start of an id, an MLflow run id, or a file."""
    store = Store(path)
    searches = [functools.partial(_in_store, store)] if store.exists() else []
    if mlflow:
        searches.insert(0 if mlflow_first else len(searches), functools.partial(_in_mlflow, mlflow))

    def search(name: str) -> list[Original]:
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
    places = " or ".join(["the store"] * store.exists() + [f"MLflow at {mlflow}"] * bool(mlflow))
    raise InputError(f"There is no finished run or experiment {reference!r} in {places}. {hint}")


def stored_original(store: Store, record: Record) -> Original:
    return Original(record.config, record, store.input, str(store.path / "inputs"))


def _is_file(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return user_path(path).is_file()
    return False


def _in_store(store: Store, reference: str) -> list[Original]:
    if any(listing.name == reference for listing in store.listings()):
        return [stored_original(store, record) for record in read_records(store, reference)]
    tags = own_run(store, reference.lower())
    prefix = tags.get("run_id", reference.lower())
    if not (prefix and any(run_id.startswith(run_of(prefix)) for run_id in store.run_ids())):
        return []
    records = [store.record(prefix)]
    if prefix == run_of(prefix):
        results = store.results([records[0].run_id])[records[0].run_id]
        records += store.records([result.result_id for result in results[1:]])
    logged = [record for record in records if record.finished_at == tags.get("finished_at")]
    return [stored_original(store, record) for record in logged or records]


def _in_mlflow(mlflow: Destination, reference: str) -> list[Original]:
    tracked, originals = Tracked(mlflow), []
    runs = tracked.find(reference)
    # Each experiment keeps the files of its own runs.
    readers = {
        run.experiment: functools.cache(functools.partial(tracked.input, run)) for run in runs
    }
    for run in runs:
        record = _record(tracked.record(run), f"run {run.mlflow_id}")
        place = "SUMMARY_RUN_ARTIFACTS/inputs"
        content_of = functools.partial(_logged_file, mlflow, readers[run.experiment], record)
        originals.append(Original(record.config, record, content_of, place))
    return originals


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


def _one_of_each_run(originals: Sequence[Original]) -> list[Original]:
    """Of several results: one of the code that is here, or else the first."""

    def is_other_code(original: Original) -> bool:
        with contextlib.suppress(InputError):  # `runnable` tells of a plug-in that is not loaded
            version = code_version(*chosen_code(original.config))
            return original.record is None or original.record.version != version
        return True

    runs = grouped(originals, lambda each: each.record and each.record.run_id)
    return [min(own, key=is_other_code) if own[1:] else own[0] for own in runs.values()]


def _in_file(path: Path, search: Callable[[str], list[Original]]) -> Original:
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
    return Original(config, record, content_of, "STORE/inputs")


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
def _records() -> TypeAdapter[Record]:
    return TypeAdapter(Record)


def _record(content: Any, source: str) -> Record:
    try:
        return _records().validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "it"
        raise InputError(f"The record in {source} is damaged: {field}: {first['msg']}.") from None
