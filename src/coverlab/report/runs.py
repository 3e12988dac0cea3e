"""Stored runs arranged for comparison: by family, by variant, and by case.

A variant is a method with the settings that the sweep varies. A case is an instance with a solver
seed, so two runs of one case are a pair.
"""

import json
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from coverlab.errors import InputError
from coverlab.problems.registry import get_problem
from coverlab.record import FAILED, MEASURES, Record
from coverlab.sweep.spec import content_id, flatten, id_without_scip

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
Case = tuple[str, int]
MISSING = "missing"
SCIP_KEYS = "solver.params."
_MOST_GUESSES = 100_000


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def hashable(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def uses_scip(problem: str, method: str) -> bool:
    try:
        return get_problem(problem).method(method).uses_scip
    except InputError:  # a plug-in that is not loaded
        return True


@dataclass(eq=False)
class Run:
    """`values` has all that a formula can name. A run that is planned but missing has no record."""

    record: Record | None
    case: Case
    keys: dict[str, Any]
    values: dict[str, Any]
    refuted: bool = False

    @property
    def variant(self) -> str:
        return str(self.values["variant"])

    @property
    def status(self) -> str:
        return str(self.values["status"])

    @property
    def failed(self) -> bool:
        return self.refuted or self.status in FAILED

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "infeasible") and not self.refuted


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


class Family:
    def __init__(
        self, records: Sequence[Record], refuted: Collection[str], missing: Collection[str]
    ) -> None:
        self.name = records[0].problem
        self.runs = [_stored(record, record.run_id in refuted) for record in records]
        _name_variants(self.runs)
        self.runs += _missing(self.runs, missing) if missing else []
        self.variants = grouped(self.runs, lambda run: run.variant)
        self.cases = grouped(self.runs, lambda run: run.case)
        self.exact = [name for name, runs in self.variants.items() if self._is_exact(runs)]

    @cached_property
    def swept(self) -> list[str]:
        """The keys that the sweep varies, apart from the method and the seeds."""
        keys = [key for key in varying(self.runs) if key.startswith("problem.")]
        keys += varying(self.runs, lambda run: run.keys["method"])
        return [key for key in dict.fromkeys(keys) if "." in key and key != "solver.seed"]

    def _is_exact(self, runs: Sequence[Run]) -> bool:
        try:
            return get_problem(self.name).method(runs[0].keys["method"]).exact
        except InputError:  # a plug-in that is not loaded: only a heuristic ends as "feasible"
            return all(run.status != "feasible" for run in runs)


def _stored(record: Record, refuted: bool) -> Run:
    keys = flatten(record.config)
    values = keys | {name: getattr(record, name) for name in (*MEASURES, "status")}
    values |= {f"metrics.{name}": value for name, value in record.metrics.items()}
    return Run(record, (record.instance_id, keys["solver.seed"]), keys, values, refuted)


def _name_variants(runs: Sequence[Run]) -> None:
    for method, own in grouped(runs, lambda run: run.keys["method"]).items():
        keys = dict.fromkeys(key for run in own for key in run.keys)
        # A method that ignores SCIP's parameters ran under whichever came first for the instance.
        by_scip = any(key.startswith(SCIP_KEYS) for key in keys) and _is_split_by_scip(method, own)
        kinds = ("method.", SCIP_KEYS) if by_scip else ("method.",)
        settings = [
            key
            for key in keys
            if key.startswith(kinds)
            and any(run.keys.get(key) != own[0].keys.get(key) for run in own)
        ]
        # A limit that only grows with the instance makes no new variant.
        limits = [key for key in varying(own, lambda run: run.case) if key.startswith("limits.")]
        taken: dict[tuple[str, Case], int] = {}
        for run in own:
            shown = [key for key in (*settings, *limits) if key in run.keys]
            words = (f"{_short(key)}={value_text(run.keys[key])}" for key in shown)
            name = " ".join([method, *words])
            # Two files of one name can make two runs read alike.
            repeat = taken[name, run.case] = taken.get((name, run.case), 0) + 1
            run.values["variant"] = name if repeat == 1 else f"{name} ({repeat})"


def _is_split_by_scip(method: str, runs: Sequence[Run]) -> bool:
    if uses_scip(runs[0].keys["problem"], method):
        return True
    works = [id_without_scip(run.record.config) for run in runs if run.record]
    return len(set(works)) < len(works)


def _short(key: str) -> str:
    return key.removeprefix("method.").removeprefix(SCIP_KEYS)


def _missing(runs: Sequence[Run], missing: Collection[str]) -> list[Run]:
    """The store keeps only the id of a planned run, so try each variant on each case it lacks."""
    found: dict[str, Run] = {}
    for _, (variant, case, config) in zip(range(_MOST_GUESSES), _unrun(runs), strict=False):
        if (run_id := content_id(config)) in missing:
            keys = flatten(config)
            found[run_id] = Run(None, case, keys, keys | {"variant": variant, "status": MISSING})
    return list(found.values())


def _unrun(runs: Sequence[Run]) -> Iterator[tuple[str, Case, dict[str, Any]]]:
    cases = {run.case: run.record.config for run in runs if run.record}
    for variant, own in grouped(runs, lambda run: run.variant).items():
        done = {run.case for run in own}
        configs = (run.record.config for run in own if run.record)
        shapes = {str([each["limits"], each["solver"]["params"]]): each for each in configs}
        for case, other in cases.items():
            for shape in () if case in done else shapes.values():
                instance = {"problem": other["problem"], "seed": other["seed"]}
                solver = {**shape["solver"], "seed": case[1]}
                yield variant, case, {**shape, **instance, "solver": solver}
