"""A run in MLflow's terms: params, metrics, tags and artifacts."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

from coverlab.core.record import MEASURES, READ_AS, Record
from coverlab.plugins.registry import artifacts
from coverlab.runner.config.spec import Labels, flatten
from coverlab.runner.store.sweep_status import RunningTry

# The name and the tag `kind` of the run that holds what all others share.
SUMMARY = "summary"
SUMMARY_FILTER = f"tags.kind = '{SUMMARY}'"
# The artifacts of the summary run.
INPUTS, SWEEP_CONFIG, REPORT = "inputs", "sweep.json", "report.html"
LABELS, NAMED, LIVE, STORE = "labels", "named", "live", "store"
MlflowStatus = Literal["RUNNING", "FINISHED", "FAILED", "KILLED", "SCHEDULED"]
# Those of an MLflow run that has no record.
UNFINISHED: tuple[MlflowStatus, ...] = ("RUNNING", "KILLED")
_LONGEST_KEY, _LONGEST_VALUE = 250, 6000
# A name, a value, and as its step the milliseconds since the method's start.
Point = tuple[str, float, int]


class RunContent(NamedTuple):
    """One MLflow run as it should be. Times are in milliseconds since 1970."""

    status: MlflowStatus
    start: int
    end: int | None
    params: Mapping[str, str]
    tags: Mapping[str, str]
    metrics: Sequence[Point]
    artifacts: Mapping[str, bytes]


class MirroredRun(NamedTuple):
    """A run that a mirror has in MLflow. The fields from `run_id` on are its tags of those names.

    `named` is the name that coverlab gave it, `live` marks the try that began it, and `store` the
    store that logged it.
    """

    mlflow_id: str
    status: MlflowStatus
    name: str
    run_id: str
    finished_at: str | None
    named: str | None
    labels: str | None
    live: str | None
    store: str | None
    version: str | None

    @classmethod
    def of(cls, mlflow_id: str, status: MlflowStatus, name: str, tags: Mapping[str, str]) -> Self:
        return cls._make([mlflow_id, status, name, *map(tags.get, MIRRORED_TAGS)])

    @property
    def under_way(self) -> bool:
        return self.status == "RUNNING" and self.live is not None


MIRRORED_TAGS = MirroredRun._fields[3:]


class LiveTag(NamedTuple):
    """The tag `live`: the sweep and the task of a try, and the version of a run that it redoes."""

    token: str
    task: str
    replaces: str

    @classmethod
    def read(cls, tag: str) -> Self:
        return cls._make(f"{tag}  ".split(" ")[:3])

    def __str__(self) -> str:
        return " ".join(self).strip()


@dataclass(frozen=True)
class LoggedRun:
    """Any run that is read back. `run_id` is coverlab's, which the summary and others' lack."""

    mlflow_id: str
    experiment: str
    status: MlflowStatus
    artifact_uri: str
    run_id: str | None
    kind: str | None


def finished_content(record: Record, naming: Mapping[str, str]) -> RunContent:
    end = round(1000 * datetime.fromisoformat(record.finished_at or "1970-01-02").timestamp())
    start = end - round(1000 * (record.seconds or 0))
    own = ("run_id", "instance_id", "status", "sense", "error", "finished_at", "version")
    facts = {name: getattr(record, name) for name in own}
    facts |= {f"environment.{name}": value for name, value in record.environment.items()}
    facts.pop(f"environment.{READ_AS}", None)  # too long for a tag; record.json has it
    tags, files = _tags(record.config, facts | dict(naming)), _artifacts(record)
    state: MlflowStatus = "FAILED" if record.failed else "FINISHED"
    return RunContent(
        state, start, end, _params(record.config), tags, list(_metrics(record)), files
    )


def running_content(
    entry: RunningTry, naming: Mapping[str, str], live: str, start: int
) -> RunContent:
    facts = {"run_id": entry.run_id, "instance_id": entry.instance_id, "status": "running"}
    facts |= {LIVE: live, "environment.host": entry.progress.host or "", **naming}
    files = {"config.json": _config_file(entry.config).encode(errors="replace")}
    return RunContent(
        "RUNNING", start, None, _params(entry.config), _tags(entry.config, facts), [], files
    )


def naming_tags(name: str, labels: Labels) -> dict[str, str]:
    """The name and each named option. One tag has all options, to show whether they changed."""
    whole = " ".join(f"{group}={option}" for group, option in labels.items())
    own = {f"label.{group}": option for group, option in labels.items()}
    tags = {NAMED: name, **own, LABELS: whole}
    return {_key(key): _text(value) for key, value in tags.items() if value}


def _params(config: Mapping[str, Any]) -> dict[str, str]:
    return {_key(key): _text(v) for key, v in flatten(config).items() if v is not None}


def _tags(config: Mapping[str, Any], facts: Mapping[str, Any]) -> dict[str, str]:
    code = {section: config[section]["name"] for section in ("problem", "method")}
    return {_key(k): _text(value) for k, value in {"kind": "run", **code, **facts}.items() if value}


def _metrics(record: Record) -> Iterator[Point]:
    """MLflow shows the value at the last step, so the verified one goes after all of the trace."""
    last = 0
    for name in ("objective", "bound"):
        if getattr(record, name) is None:
            continue
        points = ((round(1000 * p.seconds), getattr(p, name)) for p in record.trace[:-1])
        history = {step: value for step, value in points if value is not None}
        last = max([last, *(step + 1 for step in history)])
        yield from ((name, value, step) for step, value in history.items())
    last = max(last, round(1000 * (record.seconds or 0)))
    final = dict(zip(_distinct_keys(record.metrics), record.metrics.values(), strict=True))
    final |= {name: getattr(record, name) for name in MEASURES}
    yield from ((name, float(value), last) for name, value in final.items() if value is not None)


def _artifacts(record: Record) -> dict[str, bytes]:
    files = {"config.json": _config_file(record.config)}
    files["record.json"] = json.dumps(record.to_dict()) + "\n"
    files |= artifacts(record)
    if record.log:
        files["solver.log"] = record.log
    return {name: text.encode(errors="replace") for name, text in files.items()}


def _config_file(config: Mapping[str, Any]) -> str:
    return json.dumps(config, indent=2, ensure_ascii=False) + "\n"


def _key(name: str) -> str:
    return re.sub(r"[^\w ./:-]|^[./]|[./]$|[./](?=[./])", "_", name[:_LONGEST_KEY]) or "_"


def _distinct_keys(names: Collection[str]) -> Iterator[str]:
    """Names that differ only in what MLflow cannot hold get a hash, so that none hides another."""
    uses = Counter(map(_key, names))
    for name in names:
        key = _key(name)
        if key != name and uses[key] > 1:
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
            key = f"{key[: _LONGEST_KEY - len(digest) - 1]}-{digest}"
        yield key


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_VALUE]
