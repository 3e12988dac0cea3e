"""A record in MLflow's terms: params, metrics, tags and artifacts."""

import json
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from coverlab.export import placement_csv
from coverlab.record import MEASURES, Record
from coverlab.sweep.spec import Labels, flatten

LABELS = "labels"
_LONGEST_NAME = 250
_LONGEST_VALUE = 6000


def name(record: Record, labels: Labels) -> str:
    parts = [labels.get("problem", record.problem), labels.get("method", record.method)]
    parts += [*filter(None, [labels.get("solver")]), record.run_id[:8]]
    return "-".join(parts)[-_LONGEST_NAME:]


def label_tags(labels: Labels) -> dict[str, str]:
    """Each named option, and all of them in one tag, which shows whether they have changed."""
    whole = " ".join(f"{group}={option}" for group, option in labels.items())
    own = {f"label.{group}": option for group, option in labels.items()}
    return own | {LABELS: whole} if labels else {}


def status(record: Record) -> str:
    return "FAILED" if record.failed else "FINISHED"


def identity(record: Record) -> dict[str, str | None]:
    """The tags that tell a run from all others, and from the one that it replaced."""
    return {"run_id": record.run_id, "finished_at": record.finished_at}


def params(record: Record) -> dict[str, str]:
    flat = {key: value for key, value in flatten(record.config).items() if value is not None}
    return {_key(key): _text(value) for key, value in flat.items()}


def tags(record: Record, labels: Labels) -> dict[str, str]:
    found = {name: getattr(record, name) for name in ("run_id", "instance_id", "status", "sense")}
    found |= {
        "kind": "run",
        "problem": record.problem,
        "method": record.method,
        "error": record.error,
    }
    found |= label_tags(labels)
    found |= {f"environment.{name}": value for name, value in record.environment.items()}
    return {_key(key): _text(value) for key, value in found.items() if value}


def metrics(record: Record) -> Iterator[tuple[str, float, int]]:
    """(name, value, step), where the step is the milliseconds since the method's start.

    MLflow shows the value at the last step, so the verified one goes after all of the trace.
    """
    last = 0
    for name in ("objective", "bound"):
        if getattr(record, name) is None:
            continue
        points = ((round(1000 * p.seconds), getattr(p, name)) for p in record.trace[:-1])
        history = {step: value for step, value in points if value is not None}
        last = max([last, *(step + 1 for step in history)])
        yield from ((name, value, step) for step, value in history.items())
    last = max(last, round(1000 * (record.seconds or 0)))
    final = {_key(name): value for name, value in record.metrics.items()}
    final |= {name: getattr(record, name) for name in MEASURES}
    yield from ((name, float(value), last) for name, value in final.items() if value is not None)


def artifacts(record: Record) -> dict[str, bytes]:
    files = {"config.json": json.dumps(record.config, indent=2, ensure_ascii=False) + "\n"}
    files["record.json"] = json.dumps(record.to_dict()) + "\n"
    if record.placement is not None:
        files["placement.csv"] = placement_csv(record)
    if record.log:
        files["solver.log"] = record.log
    return {name: text.encode(errors="replace") for name, text in files.items()}


def period(record: Record) -> tuple[int, int]:
    """The start and the end of the run, in milliseconds since 1970."""
    end = round(1000 * datetime.fromisoformat(record.finished_at or "1970-01-02").timestamp())
    return end - round(1000 * (record.seconds or 0)), end


def _key(name: str) -> str:
    return re.sub(r"[^\w ./:-]|^[./]|[./]$|[./](?=[./])", "_", name)[:250] or "_"


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_VALUE]
