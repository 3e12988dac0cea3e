"""Copies stored runs to MLflow: each once per experiment, however often it is asked."""

import json
import secrets
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

from mlflow import MlflowClient

from coverlab.core.errors import TrackingError
from coverlab.core.record import Record, run_of
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.removal import removed_runs
from coverlab.runner.tracking.database import create_if_missing, follow_move
from coverlab.runner.tracking.destination import (
    DATABASE,
    MirrorLock,
    artifact_location,
    artifact_root,
    own_uri,
)
from coverlab.runner.tracking.entries import (
    LABELS,
    NAMED,
    STORE,
    UNFINISHED,
    LiveTag,
    MirroredRun,
    finished_content,
    naming_tags,
)
from coverlab.runner.tracking.names import config_keys, run_name, swept_keys
from coverlab.runner.tracking.summary import SummaryRun, inputs_of
from coverlab.runner.tracking.writers import BulkWriter, Renaming, Writer, Writing

_BATCH = 100
# The experiment remembers its swept keys, so that a sweep which was cut off keeps its names.
_SWEPT_TAG, _LONGEST_TAG = "swept", 5000
# The tags that name each run, by its id.
_Namings = Mapping[str, Mapping[str, str]]
_TAG_FOLDER = ".sweeps"


class _RunIndex:
    """The runs that MLflow has of an experiment, kept in step with what is written.

    The caller holds the mirror's lock. What it writes gets the store's `tag`.
    """

    def __init__(self, writer: Writer, tag: str) -> None:
        self._writer, self._tag = writer, tag
        self._runs: dict[str, dict[str, MirroredRun]] = {}

    def read(self) -> None:
        self._runs = {}
        for copy in self._writer.runs():
            self._note(copy)

    def __iter__(self) -> Iterator[MirroredRun]:
        return iter([copy for copies in self._runs.values() for copy in copies.values()])

    def of(self, run_id: str) -> list[MirroredRun]:
        return list(self._runs.get(run_id, {}).values())

    def write(self, writings: Sequence[Writing]) -> list[str]:
        own = {STORE: self._tag}
        writings = [
            (content._replace(tags={**content.tags, **own}), copy) for content, copy in writings
        ]
        runs = self._writer.write(writings) if writings else []
        for run, (content, begun) in zip(runs, writings, strict=True):
            copy = MirroredRun.of(run, content.status, content.tags[NAMED], content.tags)
            self._note(copy._replace(name=begun.name, labels=begun.labels) if begun else copy)
        return runs

    def rename(self, renamings: Sequence[Renaming]) -> None:
        if renamings:
            self._writer.rename(renamings)
        for copy, name, tags in renamings:
            self._note(copy._replace(name=name, named=tags[NAMED], labels=tags.get(LABELS)))

    def delete(self, runs: Sequence[MirroredRun]) -> None:
        if runs:
            self._writer.delete(runs)
        for copy in runs:
            del self._runs[copy.run_id][copy.mlflow_id]

    def cut_off(self, runs: Sequence[MirroredRun]) -> None:
        if runs:
            self._writer.cut_off(runs)
        for copy in runs:
            self._note(copy._replace(status="KILLED"))

    def _note(self, copy: MirroredRun) -> None:
        self._runs.setdefault(copy.run_id, {})[copy.mlflow_id] = copy


class Mirror:
    """One experiment's mirror. `beat` is called after each step, to show that it is not stuck."""

    def __init__(
        self,
        store: Store,
        uri: str | None,
        experiment: str,
        beat: Callable[[], None],
        *,
        with_inputs: bool = True,
    ) -> None:
        self.store, self._experiment, self._beat = store, experiment, beat
        self._lock, self._last_writer = MirrorLock(store, uri), store.path / ".mlflow.writer"
        self._me = uuid.uuid4().hex.encode()
        self.listing()  # refuses an unknown name before MLflow is touched
        self._swept: set[str] = set()
        artifacts = artifact_location(uri) if uri else artifact_root(store)
        with self._lock:
            create_if_missing(store, uri)
            self._own_file = None if uri else (store.path / DATABASE).stat().st_ino
            if uri is None:
                follow_move(store)
            self.client = MlflowClient(uri or own_uri(store))
            self.experiment_id = self._open(experiment, artifacts)
            self._summary = SummaryRun(self.client, self.experiment_id, store, with_inputs)
            if uri:
                self._summary.check_storage()
            bulk = BulkWriter(self.client, self.experiment_id, beat, store)
            usable = uri is None and bulk.usable()
            self.writer = bulk if usable else Writer(self.client, self.experiment_id, beat)
            self.runs = _RunIndex(self.writer, store_tag(store))
        beat()

    def listing(self) -> Listing:
        """Asked for each time, since a search adds runs as it goes."""
        return self.store.listing(self._experiment)

    def learn_keys(self, planned: Collection[str] = ()) -> None:
        """Finds the swept keys that name the runs: those of the stored runs, and `planned`."""
        rows = self.store.rows(self.store.held_ids(self.listing()), ["run_id", "config"])
        labels = self.listing().labels
        runs = ((json.loads(row["config"]), labels.get(row["run_id"], {})) for row in rows)
        if not (found := swept_keys(runs).union(planned)) <= self._swept:
            self._swept |= found
            with self.writing():
                if len(tag := json.dumps(sorted(self._swept))) <= _LONGEST_TAG:
                    self.client.set_experiment_tag(self.experiment_id, _SWEPT_TAG, tag)
                self._summary.preview_columns(config_keys(self._swept), labels)

    def update(self, run_ids: Collection[str]) -> int:
        """Mirrors the experiment's results of these runs, and counts those that were new."""
        listing = self.listing()
        held = self.store.held_ids(listing, [i for i in run_ids if i not in listing.given_up])
        written, ids = 0, [each for group in self.store.by_file(held) for each in group]
        for first in range(0, len(ids), _BATCH):
            # Outside the lock, which gives `ui` and other sweeps their turn.
            columns = ["run_id", "result_id", "version", "finished_at", "config"]
            rows = list(self.store.rows(ids[first : first + _BATCH], columns))
            namings = {
                row["run_id"]: self.naming(row["run_id"], json.loads(row["config"])) for row in rows
            }
            with self.writing():
                due = [row["result_id"] for row in rows if self._is_due(row)]
                self._replace(list(self.store.whole_records(due)), namings)
                self.runs.rename(list(self._renamings(namings)))
                written += len(due)
            self._beat()
        return written

    def prune(self) -> None:
        """Deletes what `remove` took out, and what the experiment has given up.

        Other unlisted runs may be those of another store.
        """
        removed = set(removed_runs(self.store).get(self._experiment, ()))
        with self.writing():
            listing = self.listing()
            left = removed.union(listing.all_runs()).difference(listing.run_ids)
            copies = [copy for run_id in left for copy in self.runs.of(run_id)]
            due = set(map(run_of, listing.superseded)) - left
            for run_id in due - self.store.held(listing, due).keys():
                copies += [c for c in self.runs.of(run_id) if c.status not in UNFINISHED]
            self.runs.delete(list(filter(self.is_ours, copies)))

    def is_ours(self, copy: MirroredRun) -> bool:
        return logged_by(self.store, copy, own_database=self._own_file is not None)

    def summarise(self) -> None:
        """Brings the experiment's config and report up to date."""
        keys = config_keys(self._swept)
        self._summary.update(self.listing(), keys, self._beat, self.writing)

    def naming(self, run_id: str, config: Mapping[str, Any]) -> dict[str, str]:
        labels = self.listing().labels.get(run_id, {})
        return naming_tags(run_name(config, labels, self._swept), labels)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Within the block, `runs` are those that MLflow has."""
        with self._lock:
            # In a database that another command has rebuilt, our id is some other experiment's.
            if self._own_file and self._own_file != (self.store.path / DATABASE).stat().st_ino:
                raise TrackingError("another command replaced its database")
            if not (self._last_writer.exists() and self._last_writer.read_bytes() == self._me):
                self.runs.read()
                self._last_writer.write_bytes(self._me)
            yield

    def _open(self, name: str, artifacts: str | None) -> str:
        found = self.client.get_experiment_by_name(name)
        if found is None:
            # Without this tag the UI opens on its GenAI view.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return str(self.client.create_experiment(name, artifacts, tags))
        if found.lifecycle_stage == "deleted":  # its name stays taken
            self.client.restore_experiment(found.experiment_id)
        self._swept = _remembered(found.tags.get(_SWEPT_TAG, "[]"))
        return str(found.experiment_id)

    def _copies(self, run_id: str, version: str, finished_at: str | None) -> list[MirroredRun]:
        """Without what may stand beside the result: a later try that is under way or was cut off,
        and what another store has logged for another version of the code."""
        return [
            copy
            for copy in self.runs.of(run_id)
            if not _redoes(copy, finished_at)
            and (copy.version in (None, version) or self.is_ours(copy))
        ]

    def _is_due(self, row: Mapping[str, str]) -> bool:
        copies = self._copies(row["run_id"], row["version"], row["finished_at"])
        states = [(copy.finished_at, self.writer.is_whole(copy)) for copy in copies]
        return states != [(row["finished_at"], True)]

    def _replace(self, records: Sequence[Record], namings: _Namings) -> None:
        """A record completes the MLflow run that showed it under way, or that has a part of it.

        Any other is outdated.
        """
        writings, outdated = [], []
        for record in records:
            others = self._copies(record.run_id, record.version, record.finished_at)
            parts = (c for c in others if c.under_way or c.finished_at == record.finished_at)
            begun = next(parts, None)
            outdated += [copy for copy in others if copy is not begun]
            naming = namings[record.run_id]
            if begun:  # `rename` decides, since the user may have given it a name
                naming = {**naming, NAMED: begun.named or begun.name}
            writings.append((finished_content(record, naming), begun))
        self._summary.keep_inputs(chain.from_iterable(map(inputs_of, records)), self._beat)
        self.runs.delete(outdated)
        self.runs.write(writings)

    def _renamings(self, namings: _Namings) -> Iterator[Renaming]:
        """For a sweep that has grown. In place, which keeps the user's own notes and names."""
        for copy in (copy for run_id in namings for copy in self.runs.of(run_id)):
            tags = namings[copy.run_id]
            if (copy.named, copy.labels) != (tags[NAMED], tags.get(LABELS)):
                # Earlier releases ended a name with the start of the id.
                ours = copy.name == copy.named or copy.name.endswith(f"-{copy.run_id[:8]}")
                yield copy, tags[NAMED] if ours else copy.name, tags


def _redoes(copy: MirroredRun, finished_at: str | None) -> bool:
    """Whether it shows a try that was begun to replace the record of that time."""
    unfinished = copy.status in UNFINISHED
    return unfinished and copy.live is not None and LiveTag.read(copy.live).replaces == finished_at


def _remembered(tag: str) -> set[str]:
    try:
        return set(map(str, json.loads(tag)))
    except (ValueError, TypeError):  # someone has edited it
        return set()


def store_tag(store: Store) -> str:
    """A random name that tells the store's runs from those of other stores on the same server."""
    if tags := _store_tags(store):
        return tags[0]
    tag = secrets.token_hex(6)
    (store.path / _TAG_FOLDER).mkdir(exist_ok=True)
    (store.path / _TAG_FOLDER / f"{tag}.mark").touch()
    return tag


def logged_by(store: Store, copy: MirroredRun, *, own_database: bool) -> bool:
    """Earlier releases left no tag, and their runs count as this store's."""
    return own_database or copy.store is None or copy.store in _store_tags(store)


def _store_tags(store: Store) -> list[str]:
    """There are several if one store was copied over another, or two mirrors began at once."""
    return [path.stem for path in (store.path / _TAG_FOLDER).glob("*.mark")]
