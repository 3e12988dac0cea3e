"""Writes an experiment's runs through MLflow's client, which works with any server or database."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from coverlab.runner.tracking.artifacts import log_files
from coverlab.runner.tracking.entries import HELD_TAGS, LIVE, NAMED, Held, Item, Point

_BATCH = 100
_METRIC_BATCH = 800

# What to write, and the run that it completes, if there is one.
Writing = tuple[Item, Held | None]
# MLflow's id of a run, its start, and more of its history.
Growth = tuple[str, int, Sequence[Point]]
# A run, its new name and its new tags for that.
Renaming = tuple[Held, str, Mapping[str, str]]


class Writer:
    """`beat` is called after each step, to show that it is not stuck."""

    def __init__(self, client: Any, experiment_id: str, beat: Callable[[], None]) -> None:
        self._client, self._experiment, self._beat = client, experiment_id, beat

    def holdings(self) -> Iterator[Held]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], max_results=1000, page_token=token)
            for run in page:
                if "run_id" in run.data.tags:
                    yield Held.of(
                        run.info.run_id, run.info.status, run.info.run_name, run.data.tags
                    )
            self._beat()
            if not (token := page.token):
                return

    def is_whole(self, held: Held) -> bool:
        return held.status != "RUNNING"

    def write(self, writings: Sequence[Writing]) -> list[str]:
        """Returns MLflow's ids."""
        return [self._write(item, held) for item, held in writings]

    def extend(self, growths: Iterable[Growth]) -> None:
        for run, start, points in growths:
            self._log(run, start, points, {}, {})

    def rename(self, renamings: Iterable[Renaming]) -> None:
        for held, name, tags in renamings:
            old = self._client.get_run(held.mlflow_id).data.tags if held.labels else {}
            for key in old.keys() - tags.keys():
                if key.startswith("label."):
                    self._client.delete_tag(held.mlflow_id, key)
            self._client.update_run(held.mlflow_id, name=name)
            self._log(held.mlflow_id, 0, [], {}, tags)

    def delete(self, runs: Iterable[Held]) -> None:
        """Into MLflow's bin, where nothing should look as if it were running either."""
        for held in runs:
            if held.status == "RUNNING":
                self._client.set_terminated(held.mlflow_id, "KILLED")
            self._client.delete_run(held.mlflow_id)
            self._beat()

    def cut_off(self, runs: Iterable[Held]) -> None:
        """Each ends at its last sign of life, which may be days ago."""
        for run in (held.mlflow_id for held in runs):
            signs = [point.timestamp for point in self._client.get_metric_history(run, "seconds")]
            end = max(signs) if signs else self._client.get_run(run).info.start_time
            self._client.set_tag(run, "status", "interrupted")
            self._client.set_terminated(run, "KILLED", end)
            self._beat()

    def _write(self, item: Item, held: Held | None) -> str:
        """The status goes last, so that a run which has one is whole."""
        ends_live_run = held and held.live and item.end is not None
        if held is None:
            marks = {key: item.tags[key] for key in HELD_TAGS if key in item.tags}
            created = self._client.create_run(self._experiment, item.start, marks, marks[NAMED])
            run = str(created.info.run_id)
        else:
            run, item = held.mlflow_id, self._continued(item, held) if ends_live_run else item
        log_files(self._client, run, item.artifacts)
        self._log(run, item.start, item.metrics, item.params, item.tags)
        if item.end is not None:
            self._client.set_terminated(run, item.status, item.end)
        if ends_live_run:
            self._client.delete_tag(run, LIVE)
        return run

    def _continued(self, item: Item, held: Held) -> Item:
        """What to add to a run whose params and history cannot be taken back.

        The verified values must come last. Where there is none, NaN covers the method's claim.
        """
        begun = self._client.get_run(held.mlflow_id)
        logged = {
            (key, point.value, point.step)
            for key in begun.data.metrics
            for point in self._client.get_metric_history(held.mlflow_id, key)
        }
        end = max((step for _, _, step in item.metrics), default=0)
        last = max([end, *(step + 1 for _, _, step in logged)])
        final = dict.fromkeys(begun.data.metrics, math.nan) | {k: v for k, v, _ in item.metrics}
        metrics = [point for point in item.metrics if point[2] < end and point not in logged]
        metrics += [(key, value, last) for key, value in final.items()]
        params = {key: value for key, value in item.params.items() if key not in begun.data.params}
        return item._replace(start=begun.info.start_time, metrics=metrics, params=params)

    def _log(
        self,
        run: str,
        start: int,
        points: Sequence[Point],
        params: Mapping[str, str],
        tags: Mapping[str, str],
    ) -> None:
        metrics = [Metric(key, value, start + step, step) for key, value, step in points]
        settings, marks = [Param(*p) for p in params.items()], [RunTag(*t) for t in tags.items()]
        while settings or marks or metrics:
            self._client.log_batch(run, metrics[:_METRIC_BATCH], settings[:_BATCH], marks[:_BATCH])
            metrics, settings, marks = metrics[_METRIC_BATCH:], settings[_BATCH:], marks[_BATCH:]
        self._beat()
