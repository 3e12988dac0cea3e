"""The one run of an MLflow experiment that is no real run: it holds what the others share.

It has the sweep's config, a brief report, and each input file once. It has no `run_id` tag, params
or metrics, so charts leave it out, and the filter `tags.kind = 'run'` drops it.
"""

import hashlib
import html
import json
import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

from coverlab.core.errors import InputError, TrackingError
from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, flatten
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.logged_config import named_files
from coverlab.runner.tracking.artifacts import ask_server, is_on_servers_disk, log_files
from coverlab.runner.tracking.entries import INPUTS, REPORT, SUMMARY, SUMMARY_FILTER, SWEEP_CONFIG
from coverlab.runner.tracking.redaction import cause_of

_ABOUT = "README.txt"
# Beyond this many runs, the end of a sweep does not wait for a report.
MOST_REPORTED = 20_000
_MOST_VALUES = 1000
_DESCRIPTION = (
    "This is not a solver run. Its artifacts are the sweep's config (`sweep.json`), its report "
    "(`report.html`) and the input files of all its runs, by hash."
)
VIEW_KEY = "coverlab"
_VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
_VIEW_METRICS = ("objective", "bound", "gap", "seconds", "nodes")
_MOST_VIEW_KEYS = 8
# For each family, the values that each key takes in the sweep.
_Values = dict[str, dict[str, list[Any]]]


class SummaryRun:
    """The caller holds the mirror's lock, except for `update`."""

    def __init__(self, client: Any, experiment_id: str, store: Store, with_inputs: bool) -> None:
        self._client, self._experiment_id, self._store = client, experiment_id, store
        found = client.search_runs([experiment_id], SUMMARY_FILTER, max_results=1)
        tags = {"kind": SUMMARY, "mlflow.note.content": _DESCRIPTION}
        run = found[0] if found else client.create_run(experiment_id, tags=tags, run_name=SUMMARY)
        self._id, self._version = run.info.run_id, run.data.tags.get("version")
        if run.info.status == "RUNNING":
            client.set_terminated(self._id)
        self._artifact_uri, self._with_inputs = run.info.artifact_uri, with_inputs
        self._kept: set[str] = set()

    def check_storage(self) -> None:
        """MLflow takes a run's files only once the run exists, so no other must be tried first."""
        storage = re.sub(rf"/{self._id}/artifacts$", "", self._artifact_uri)
        try:
            log_files(self._client, self._id, {_ABOUT: _DESCRIPTION.encode()})
        except Exception as error:
            raise TrackingError(
                f"its artifact storage {storage} fails: {cause_of(error)}"
            ) from None
        on_disk = is_on_servers_disk(self._client, self._artifact_uri)
        if on_disk and ask_server(self._client, self._id, _ABOUT).status_code == 404:
            raise TrackingError(
                f"its artifact storage {storage} is a folder that this machine does not share with "
                "it. Use a server that was started with --serve-artifacts"
            )

    def keep_inputs(self, hashes: Iterable[str], beat: Callable[[], None]) -> None:
        """Logs these input files and plug-ins, unless they are there or are not to be sent."""
        if not (self._with_inputs and (new := set(hashes) - self._kept)):
            return
        listed = {f.path: f.file_size for f in self._client.list_artifacts(self._id, INPUTS)}
        for sha256 in new:
            # A file that the store has lost must not hold up all other runs.
            with suppress(InputError):
                data = self._store.input(sha256)
                if listed.get(f"{INPUTS}/{sha256}") != len(data):  # or its upload was cut short
                    log_files(self._client, self._id, {sha256: data}, INPUTS)
            self._kept.add(sha256)
            beat()

    def preview_columns(self, planned: Iterable[str], labels: Mapping[str, Labels]) -> None:
        """For the experiment's first sweep, whose summary comes only when it ends."""
        if self._version is None:
            self._show_columns(planned, labels)

    def _show_columns(self, swept: Iterable[str], labels: Mapping[str, Labels]) -> None:
        labelled = dict.fromkeys(group for own in labels.values() for group in own)
        columns = _saved_view(swept, labelled)
        self._client.set_experiment_tag(self._experiment_id, _VIEW_TAG, columns)

    def update(
        self,
        listing: Listing,
        planned: Iterable[str],
        beat: Callable[[], None],
        locked: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """Logs the config and the report, unless neither the sweep nor its runs have changed.

        `planned` are swept keys that the stored runs may not show yet. A report can take a minute,
        so it is made outside `locked`.
        """
        state = self._store.held_ids(listing)
        content = json.dumps([listing.to_json(), state], default=str)
        whole = hashlib.sha256(content.encode()).hexdigest()[:16]
        version = whole if self._with_inputs else f"{whole} without inputs"
        with locked():
            listed = {file.path for file in self._client.list_artifacts(self._id)}
        if self._version in (whole, version) and {SWEEP_CONFIG, REPORT} <= listed:
            return
        values, inputs = _survey(self._store.records(state, placements=False), beat)
        config = _sweep_config(listing, len(state), values)
        page = _page(self._store, listing, len(state), beat)
        swept = [key for own in values.values() for key in own if len(own[key]) > 1]
        with locked():
            self._kept.clear()  # some may have been deleted since
            self.keep_inputs(inputs, beat)
            log_files(self._client, self._id, {SWEEP_CONFIG: config, REPORT: page})
            self._show_columns(dict.fromkeys([*swept, *planned]), listing.labels)
            self._client.set_tag(self._id, "version", version)
        self._version = version


def inputs_of(record: Record) -> set[str]:
    plugins = record.environment.get("plugins", {}).values()
    return {sha256 for sha256, _ in named_files(record.config)}.union(plugins)


def _survey(records: Iterable[Record], beat: Callable[[], None]) -> tuple[_Values, set[str]]:
    """The values that the keys take, and the hashes of the inputs, in one pass over the runs."""
    found: dict[str, dict[str, dict[str, Any]]] = {}
    inputs: set[str] = set()
    for count, record in enumerate(records):
        inputs |= inputs_of(record)
        keys = found.setdefault(record.problem, {})
        for key, value in flatten(record.config).items():
            if value is not None and len(seen := keys.setdefault(key, {})) < _MOST_VALUES:
                seen[repr(value)] = value
        if count % 1000 == 0:
            beat()
    values = {
        problem: {key: sorted(seen.values(), key=_order) for key, seen in keys.items()}
        for problem, keys in sorted(found.items())
    }
    return values, inputs


def _sweep_config(listing: Listing, stored: int, values: _Values) -> bytes:
    sweep = {
        "experiment": listing.name,
        "description": listing.description,
        "commands": listing.sweeps,
        "planned_runs": len(listing.run_ids),
        "stored_runs": stored,
        "values": values,
        "report": listing.report,
    }
    return json.dumps(sweep, indent=2, ensure_ascii=False).encode(errors="replace")


def _order(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, str(value))


def _page(store: Store, listing: Listing, runs: int, beat: Callable[[], None]) -> bytes:
    from coverlab.runner.report.contents import Report
    from coverlab.runner.report.folder import PAGE
    from coverlab.runner.report.layout import check_layout
    from coverlab.runner.report.page import report_files

    reason = f"The sweep has more than {MOST_REPORTED:,} runs."
    if runs <= MOST_REPORTED:
        try:
            report = Report(store, listing.name, check_layout(listing.report), brief=True)
            return report_files(report, page_only=True, beat=beat)[PAGE]
        except Exception as error:  # the runs are mirrored, and that must not read as a failure
            reason = f"The report could not be made: {error}"
    page = f"<meta charset=utf-8><p>{html.escape(reason)} Use <code>coverlab report</code>."
    return page.encode(errors="replace")


def _saved_view(swept: Iterable[str], labelled: Iterable[str]) -> str:
    """A saved view of MLflow's runs table. Without one it shows neither results nor keys."""
    columns = ["tags.`status`", *(f"metrics.`{name}`" for name in _VIEW_METRICS)]
    columns += ["tags.`version`"]
    columns += [f"tags.`label.{group}`" for group in labelled]
    columns += [f"params.`{key}`" for key in list(swept)[:_MOST_VIEW_KEYS]]
    state, created = json.dumps({"selectedColumns": columns}), round(1000 * time.time())
    return json.dumps({"name": "Results and swept keys", "createdAt": created, "state": state})
