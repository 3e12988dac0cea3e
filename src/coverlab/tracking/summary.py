"""The one run of an MLflow experiment that is no real run: it holds what the others share.

It has the sweep's config, a brief report, and each input file once. It has no `run_id` tag, params
or metrics, so charts leave it out, and the filter `tags.kind = 'run'` drops it.
"""

import hashlib
import html
import json
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coverlab.errors import InputError
from coverlab.record import Record
from coverlab.report.logged import named_files
from coverlab.store import Store
from coverlab.store.experiments import Listing
from coverlab.sweep.spec import Labels, flatten
from coverlab.tracking import view

NAME = "summary"
FILTER = f"tags.kind = '{NAME}'"
INPUTS = "inputs"
# Beyond this many runs, the end of a sweep does not wait for a report.
MOST_REPORTED = 20_000
_MOST_VALUES = 1000
_DESCRIPTION = (
    "This is not a solver run. Its artifacts are the sweep's config (`sweep.json`), its report "
    "(`report.html`) and the input files of all its runs, by hash."
)


def log_files(client: Any, run: str, files: Mapping[str, bytes], folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in files.items():
            (Path(scratch) / name).write_bytes(data)
        client.log_artifacts(run, scratch, folder)


class SummaryRun:
    """The caller holds the mirror's lock."""

    def __init__(self, client: Any, experiment_id: str, store: Store) -> None:
        self._client, self._experiment_id, self._store = client, experiment_id, store
        found = client.search_runs([experiment_id], FILTER, max_results=1)
        tags = {"kind": NAME, "mlflow.note.content": _DESCRIPTION}
        run = found[0] if found else client.create_run(experiment_id, tags=tags, run_name=NAME)
        self._id, self._version = run.info.run_id, run.data.tags.get("version")
        if run.info.status == "RUNNING":
            client.set_terminated(self._id)
        self._kept: set[str] = set()

    def keep_inputs(self, record: Record) -> None:
        """Logs the run's input files and plug-ins, unless they are there."""
        needed = {sha256 for sha256, _ in named_files(record.config)}
        needed |= set(record.environment.get("plugins", {}).values())
        for sha256 in needed - self._kept:
            self._kept.add(sha256)
            try:
                data = self._store.input(sha256)
            except InputError:  # a file that the store has lost must not hold up all other runs
                continue
            listed = self._client.list_artifacts(self._id, INPUTS)
            # A size that differs is an upload that was cut short.
            if not any(f.path.endswith(sha256) and f.file_size == len(data) for f in listed):
                log_files(self._client, self._id, {sha256: data}, INPUTS)

    def preview_columns(self, planned: Iterable[str], labels: Mapping[str, Labels]) -> None:
        """For the experiment's first sweep, whose summary comes only when it ends."""
        if self._version is None:
            self._show_columns(planned, labels)

    def _show_columns(self, swept: Iterable[str], labels: Mapping[str, Labels]) -> None:
        labelled = dict.fromkeys(group for own in labels.values() for group in own)
        columns = view.saved_view(swept, labelled, round(1000 * time.time()))
        self._client.set_experiment_tag(self._experiment_id, view.TAG, columns)

    def update(self, listing: Listing, planned: Iterable[str], beat: Callable[[], None]) -> None:
        """Logs the config and the report, unless neither the sweep nor its runs have changed.

        `planned` are swept keys that the stored runs may not show yet.
        """
        state = self._store.held_ids(listing)
        version = hashlib.sha256(listing.encode() + " ".join(state).encode()).hexdigest()[:16]
        if version == self._version:
            return

        def records() -> Iterable[Record]:
            for count, record in enumerate(self._store.records(state, placements=False)):
                self.keep_inputs(record)  # in case someone has deleted an earlier summary
                if count % 1000 == 0:
                    beat()
                yield record

        values = _values(records())
        sweep = {
            "experiment": listing.name,
            "description": listing.description,
            "commands": listing.sweeps,
            "planned_runs": len(listing.run_ids),
            "stored_runs": len(state),
            "values": values,
            "report": listing.report,
        }
        config = json.dumps(sweep, indent=2, ensure_ascii=False).encode(errors="replace")
        page = _page(self._store, listing, len(state), beat)
        log_files(self._client, self._id, {"sweep.json": config, "report.html": page})
        swept = [key for own in values.values() for key in own if len(own[key]) > 1]
        self._show_columns(dict.fromkeys([*swept, *planned]), listing.labels)
        self._client.set_tag(self._id, "version", version)
        self._version = version


def _values(records: Iterable[Record]) -> dict[str, dict[str, list[Any]]]:
    """For each family, the values that each key takes in the sweep."""
    found: dict[str, dict[str, dict[str, Any]]] = {}
    for record in records:
        keys = found.setdefault(record.problem, {})
        for key, value in flatten(record.config).items():
            if value is not None and len(seen := keys.setdefault(key, {})) < _MOST_VALUES:
                seen[repr(value)] = value
    return {
        problem: {key: sorted(seen.values(), key=_order) for key, seen in keys.items()}
        for problem, keys in sorted(found.items())
    }


def _order(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, str(value))


def _page(store: Store, listing: Listing, runs: int, beat: Callable[[], None]) -> bytes:
    from coverlab.report.contents import Report
    from coverlab.report.declared import check_layout
    from coverlab.report.page import PAGE, report_files

    reason = f"The sweep has more than {MOST_REPORTED:,} runs."
    if runs <= MOST_REPORTED:
        try:
            report = Report(store, listing.name, check_layout(listing.report), brief=True)
            return report_files(report, page_only=True, beat=beat)[PAGE]
        except Exception as error:  # the runs are mirrored, and that must not read as a failure
            reason = f"The report could not be made: {error}"
    page = f"<meta charset=utf-8><p>{html.escape(reason)} Use <code>coverlab report</code>."
    return page.encode(errors="replace")
