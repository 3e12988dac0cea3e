"""A stored run as the report reads it, and how runs are grouped by their keys.

A case is an instance with a solver seed, so two runs of one case are a pair.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from coverlab.core.errors import InputError
from coverlab.core.record import FAILED, PROVED, Record, Status, within_tolerance
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import is_scip_key
from coverlab.runner.statistics import grouped

Case = tuple[str, int]
DEFAULT = "default"
# Among a run's values: what tells it from other versions of its variant, the variant's name
# without that, and the parts of that name.
TAG, UNTAGGED, NAME_PARTS = "results of", "untagged variant", "parts of the variant"
Choice = tuple[Any, ...]


class Holder(NamedTuple):
    """An experiment, and the version under which it holds a run."""

    experiment: str
    version: str


@dataclass(eq=False)
class Run:
    """`values` has all that a formula can name. A run that is planned but missing has no record."""

    record: Record | None
    case: Case
    keys: dict[str, Any]
    values: dict[str, Any]
    holders: Sequence[Holder]
    refuted: bool = False

    @property
    def variant(self) -> str:
        return str(self.values["variant"])

    @property
    def status(self) -> Status | Literal["missing"]:
        return self.values["status"]

    @property
    def missing(self) -> bool:
        return self.record is None

    @property
    def failed(self) -> bool:
        return self.refuted or self.status in FAILED

    @property
    def timed_out(self) -> bool:
        return self.status == "time_limit" and not self.refuted

    @property
    def solved(self) -> bool:
        return self.status in PROVED and not self.refuted

    @property
    def files(self) -> dict[str, str]:
        """The hashes of the instance's input files, by key."""
        problem = self.record.config["problem"].items() if self.record else ()
        return {
            f"problem.{k}": v["sha256"] for k, v in problem if isinstance(v, dict) and "sha256" in v
        }

    @property
    def charged(self) -> float:
        """The seconds that the run counts for in a comparison."""
        return float(self.values.get("charged_seconds", 0.0))

    @property
    def final_gap(self) -> float:
        if self.values["gap"] is None or self.refuted or self.status == "invalid":
            return 0.0 if self.solved else 1.0
        record = self.record
        closed = record and within_tolerance(record.objective, record.bound, record.tolerance)
        return 0.0 if closed else float(min(self.values["gap"], 1.0))


def scip_setting(run: Run) -> dict[str, Any]:
    return {key: v for key, v in sorted(run.keys.items()) if is_scip_key(key) and v is not None}


def uses_scip(problem: str, method: str) -> bool:
    try:
        return get_problem(problem).method(method).uses_scip
    except InputError:  # a plug-in that is not loaded
        return True


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def hashable(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def varying(runs: Iterable[Run], within: Callable[[Run], Hashable] = lambda _: None) -> list[str]:
    """The config keys that differ between two runs of one group, where both have the key."""
    found: dict[str, None] = {}
    for group in grouped(runs, within).values():
        first: dict[str, Any] = {}
        for run in group:
            for key, value in run.keys.items():
                if first.setdefault(key, value) != value:
                    found[key] = None
    return list(found)


def linked(runs: Sequence[Run], keys: Iterable[str]) -> list[list[str]]:
    """The keys, with those together that split the runs in the same way, as paired axes do.

    Among those a text comes first, since a file's name says more than a number that follows it.
    """

    def split_by(key: str) -> tuple[int, ...]:
        parts: dict[Any, int] = {}
        return tuple(parts.setdefault(hashable(run.values.get(key)), len(parts)) for run in runs)

    def is_no_text(key: str) -> bool:
        return not isinstance(runs[0].values.get(key), str)

    return [sorted(own, key=is_no_text) for own in grouped(keys, split_by).values()]


def choice(run: Run, keys: Sequence[str]) -> Choice:
    return tuple(hashable(run.values.get(key)) for key in keys)


def split(runs: Iterable[Run], keys: Sequence[str]) -> dict[Choice, list[Run]]:
    """Numbers come in rising order, and other values in the order of the sweep."""
    groups = grouped(runs, lambda run: choice(run, keys))
    seen: dict[tuple[int, Any], int] = {}
    for values in groups:
        for place in enumerate(values):
            seen.setdefault(place, len(seen))

    def rank(values: Choice) -> list[tuple[int, float]]:
        return [(0, v) if is_number(v) else (1, seen[i, v]) for i, v in enumerate(values)]

    return {values: groups[values] for values in sorted(groups, key=rank)}


def setback_marks(runs: Sequence[Run]) -> str:
    counts = {
        "T": sum(run.timed_out for run in runs),
        "F": sum(run.failed for run in runs),
        "M": sum(run.missing for run in runs),
    }
    return " ".join(f"{count}{letter}" for letter, count in counts.items() if count)
