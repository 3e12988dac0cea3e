"""Stored runs arranged for comparison: by family, by variant, and by case.

A variant is a method with the settings that the sweep varies. A case is an instance with a solver
seed, so two runs of one case are a pair.
"""

import json
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from coverlab.errors import InputError
from coverlab.problems.registry import get_problem
from coverlab.record import FAILED, MEASURES, Record, within_tolerance
from coverlab.sweep.spec import content_id, id_without_scip, shown_keys

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
Case = tuple[str, int]
MISSING = "missing"
DEFAULT = "default"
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


def is_scip_key(key: str) -> bool:
    """Whether it sets SCIP up: a parameter, a preset, or the option that names some."""
    return key.partition(".")[0] == "solver" and key != "solver.seed"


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


class Family:
    def __init__(
        self,
        records: Sequence[Record],
        refuted: Collection[str],
        missing: Collection[str],
        labels: Mapping[str, Mapping[str, str]],
    ) -> None:
        self.name = records[0].problem
        self.runs = [_stored(r, r.run_id in refuted, labels.get(r.run_id, {})) for r in records]
        _name_variants(self.runs)
        self.runs += _missing(self.runs, missing, labels) if missing else []
        self.variants = grouped(self.runs, lambda run: run.variant)
        self.cases = grouped(self.runs, lambda run: run.case)
        self.exact = [name for name, runs in self.variants.items() if self._is_exact(runs)]
        self.repeats: dict[str, str] = {}  # see `repeated_instances`
        self._charge()

    def instance_of(self, run: Run) -> str:
        return self.repeats.get(run.case[0], run.case[0])

    def pairs(self, first: str, second: str) -> list[list[tuple[Run, Run]]]:
        """For each instance that two variants share, their runs with the same solver seed."""
        partners = {run.case: run for run in self.variants[first] if run.record}
        shared = (run for run in self.variants[second] if run.record and run.case in partners)
        pairs = ((partners[run.case], run) for run in shared)
        return list(grouped(pairs, lambda pair: self.instance_of(pair[0])).values())

    @cached_property
    def swept(self) -> list[str]:
        """The keys that the sweep varies, apart from the method and the seeds."""
        options = ("method", "solver")
        within = varying(self.runs, lambda run: tuple(run.values[group] for group in options))
        others = [k for k in within if k.startswith(("method.", "solver.", "limits."))]
        keys = [*self.instance_keys, *others]
        if len({run.values["problem"] for run in self.runs}) == 1 and "problem" in keys:
            keys.remove("problem")
        return [key for key in keys if key != "solver.seed"]

    @cached_property
    def instance_keys(self) -> list[str]:
        """What tells the instances apart, but for the seed. A named problem stands for its keys."""
        named = any(run.values["problem"] != self.name for run in self.runs)
        within = varying(self.runs, lambda run: run.values["problem"])
        return [*["problem"] * named, *(key for key in within if key.startswith("problem."))]

    @cached_property
    def naming_keys(self) -> list[str]:
        """Enough of the instance's keys to name it: one of each set that changes together."""
        return [first for first, *_ in linked(self.runs, self.instance_keys)]

    def _charge(self) -> None:
        """Giving up on a proof gains nothing: it costs the limit, or else the longest time."""
        exact = set(self.exact)
        for runs in self.cases.values():
            longest = max(run.values.get("seconds") or 0.0 for run in runs)
            for run in (run for run in runs if run.record):
                gave_up = run.variant in exact and not run.solved
                least = run.keys["limits.time"] or longest if gave_up else 0.0
                run.values["charged_seconds"] = max(run.values["seconds"] or 0.0, least)

    def _is_exact(self, runs: Sequence[Run]) -> bool:
        try:
            return get_problem(self.name).method(runs[0].keys["method"]).exact
        except InputError:  # a plug-in that is not loaded: only a heuristic ends as "feasible"
            return all(run.status != "feasible" for run in runs)


def _values(keys: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, Any]:
    """A group has the name of its chosen option, as on the command line."""
    code = {f"{group}.name": keys[group] for group in ("problem", "method")}
    return {**keys, **code, "solver": DEFAULT, "limits": DEFAULT, **labels}


def _stored(record: Record, refuted: bool, labels: Mapping[str, str]) -> Run:
    keys = shown_keys(record.config, labels)
    values = _values(keys, labels) | {name: getattr(record, name) for name in (*MEASURES, "status")}
    values |= {f"metrics.{name}": value for name, value in record.metrics.items()}
    return Run(record, (record.instance_id, keys["solver.seed"]), keys, values, refuted)


def _name_variants(runs: Sequence[Run]) -> None:
    taken: dict[tuple[str, Case], int] = {}
    for alike in grouped(runs, lambda run: (run.values["method"], run.keys["method"])).values():
        # A method that ignores SCIP's settings ran under whichever came first for the instance.
        by_scip = any(map(scip_setting, alike)) and _is_split_by_scip(alike)
        for run, name in _variant_names(alike, by_scip):
            # Two files of one name can make two runs read alike.
            repeat = taken[name, run.case] = taken.get((name, run.case), 0) + 1
            run.values["variant"] = name if repeat == 1 else f"{name} ({repeat})"


def _variant_names(runs: Sequence[Run], by_scip: bool) -> Iterator[tuple[Run, str]]:
    """A named option stands for its keys, except those that the sweep varies under that name."""
    is_named = runs[0].values["method"] != runs[0].keys["method"]
    common = _differing(runs, lambda key: key.startswith("method."), per_problem=is_named)
    # A limit that only grows with the instance makes no new variant.
    limits = [key for key in varying(runs, lambda run: run.case) if key.startswith("limits.")]
    for solver, own in grouped(runs, lambda run: by_scip and run.values["solver"]).items():
        named = [solver] if solver and solver != DEFAULT else []
        scip = _differing(own, is_scip_key, per_problem=bool(named)) if by_scip else []
        for run in own:
            setting = scip_setting(run)
            shown = [
                k for k in (*common, *scip, *limits) if k in (setting if k in scip else run.keys)
            ]
            words = (f"{_short(key)}={value_text(run.keys[key])}" for key in shown)
            yield run, " ".join([run.values["method"], *named, *words])


def _differing(runs: Sequence[Run], wanted: Callable[[str], bool], per_problem: bool) -> list[str]:
    """With `per_problem`, a key that only follows the problem's keys does not count."""
    groups = grouped(
        runs, lambda run: per_problem and run.record and str(run.record.config["problem"])
    )
    keys = dict.fromkeys(key for run in runs for key in run.keys if wanted(key))
    return [
        key
        for key in keys
        if any(run.keys.get(key) != own[0].keys.get(key) for own in groups.values() for run in own)
    ]


def _is_split_by_scip(runs: Sequence[Run]) -> bool:
    if uses_scip(runs[0].keys["problem"], runs[0].keys["method"]):
        return True
    works = [id_without_scip(run.record.config) for run in runs if run.record]
    return len(set(works)) < len(works)


def _short(key: str) -> str:
    return key.removeprefix("method.").removeprefix("solver.params.").removeprefix("solver.")


def _missing(
    runs: Sequence[Run], missing: Collection[str], labels: Mapping[str, Mapping[str, str]]
) -> list[Run]:
    """The store keeps only the id of a planned run, so try each variant on each case it lacks."""
    found: dict[str, Run] = {}
    for _, (variant, case, config) in zip(range(_MOST_GUESSES), _unrun(runs), strict=False):
        if (run_id := content_id(config)) in missing:
            keys = shown_keys(config, labels.get(run_id, {}))
            values = _values(keys, labels.get(run_id, {})) | {"variant": variant, "status": MISSING}
            found[run_id] = Run(None, case, keys, values)
    return list(found.values())


def _unrun(runs: Sequence[Run]) -> Iterator[tuple[str, Case, dict[str, Any]]]:
    cases = {run.case: run.record.config for run in runs if run.record}
    for variant, own in grouped(runs, lambda run: run.variant).items():
        done = {run.case for run in own}
        configs = (run.record.config for run in own if run.record)
        shapes = {str([c["method"], c["limits"], {**c["solver"], "seed": 0}]): c for c in configs}
        for case, other in cases.items():
            for shape in () if case in done else shapes.values():
                instance = {"problem": other["problem"], "seed": other["seed"]}
                solver = {**shape["solver"], "seed": case[1]}
                yield variant, case, {**shape, **instance, "solver": solver}
