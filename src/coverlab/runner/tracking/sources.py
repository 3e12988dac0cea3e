"""What is asked of MLflow about logged runs, and how a server is asked."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from coverlab.runner.tracking import summary
from coverlab.runner.tracking.artifacts import ask_server, is_on_servers_disk


@dataclass(frozen=True)
class LoggedRun:
    """`run_id` is coverlab's id, which the summary and other people's runs lack."""

    mlflow_id: str
    experiment: str
    status: str
    artifact_uri: str
    run_id: str | None
    kind: str | None


class Source(Protocol):
    """Experiments are given by MLflow's id. Lists leave out what is deleted, and start newest."""

    def experiment(self, name: str) -> str | None: ...
    def run(self, mlflow_id: str) -> LoggedRun | None: ...
    def runs(self, experiment: str | None, prefix: str = "") -> list[LoggedRun]: ...
    def summaries(self, experiment: str) -> list[LoggedRun]: ...
    def download(self, run: LoggedRun, name: str, folder: str) -> bytes: ...
    def files(self, run: LoggedRun, within: str) -> list[str]: ...


class Server:
    def __init__(self, uri: str) -> None:
        from mlflow import MlflowClient

        self._client = MlflowClient(uri)

    def experiment(self, name: str) -> str | None:
        found = self._client.get_experiment_by_name(name)
        return found.experiment_id if found and found.lifecycle_stage == "active" else None

    def run(self, mlflow_id: str) -> LoggedRun | None:
        try:
            return _logged(self._client.get_run(mlflow_id))
        except Exception as error:
            if getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def runs(self, experiment: str | None, prefix: str = "") -> list[LoggedRun]:
        everywhere = (each.experiment_id for each in self._pages("search_experiments"))
        ids = list(everywhere) if experiment is None else [experiment]
        return list(map(_logged, self._pages("search_runs", ids, f"tags.run_id LIKE '{prefix}%'")))

    def summaries(self, experiment: str) -> list[LoggedRun]:
        return list(map(_logged, self._client.search_runs([experiment], summary.FILTER)))

    def download(self, run: LoggedRun, name: str, folder: str) -> bytes:
        if is_on_servers_disk(self._client, run.artifact_uri):
            answer = ask_server(self._client, run.mlflow_id, name)
            if answer.ok:
                return bytes(answer.content)
        return Path(self._client.download_artifacts(run.mlflow_id, name, folder)).read_bytes()

    def files(self, run: LoggedRun, within: str) -> list[str]:
        return [file.path for file in self._client.list_artifacts(run.mlflow_id, within)]

    def _pages(self, search: str, *arguments: Any) -> Iterator[Any]:
        token = None
        while True:
            page = getattr(self._client, search)(*arguments, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _logged(run: Any) -> LoggedRun:
    info, tags = run.info, run.data.tags
    place = (info.run_id, info.experiment_id, info.status, info.artifact_uri)
    return LoggedRun(*place, tags.get("run_id"), tags.get("kind"))
