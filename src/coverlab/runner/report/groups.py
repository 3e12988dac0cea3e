"""What the tables and plots of a layout share: runs split by keys, and the names of the parts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from coverlab.runner.report.declared import Display
from coverlab.runner.report.formulas import SHIFTED_MEAN, Formula, is_number
from coverlab.runner.report.input_names import without_hash
from coverlab.runner.report.runs import MISSING, TAG, Run, grouped, hashable, value_text, varying

Choice = tuple[Any, ...]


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


def unpooled_keys(layout: Display, runs: Sequence[Run]) -> tuple[list[str], list[str]]:
    """The keys of the variant, and of the instance, by which a layout must be split further.

    It would otherwise average two versions of a method, or two files of one name.
    """
    of_variants = []
    if any(run.values[TAG] for run in runs):
        # Without the instance's keys, so that no line or column changes its version midway.
        keys = [key for key in layout.split_by if not key.startswith(("problem", "seed"))]
        for value in layout.shown.values():
            if _pools((run for run in runs if value.admits(run.values)), keys, TAG, "method.name"):
                of_variants = [TAG]
    instances = {run.case[0]: run for run in runs}.values()
    hashed = (k for run in instances for k, v in run.keys.items() if without_hash(v) != v)
    of_instances: list[str] = []
    for key in dict.fromkeys(hashed):
        if _pools(runs, [*layout.split_by, *of_instances], key, key):
            of_instances.append(key)
    return of_variants, of_instances


def _pools(runs: Iterable[Run], keys: Sequence[str], key: str, name: str) -> bool:
    """Whether runs that agree in `keys`, and in `name` but for its hash, differ in `key`."""
    groups = grouped(runs, lambda r: (choice(r, keys), hashable(without_hash(r.values.get(name)))))
    return any(len({choice(run, [key]) for run in own}) > 1 for own in groups.values())


def setback_marks(runs: Sequence[Run]) -> str:
    counts = {
        "T": sum(run.timed_out for run in runs),
        "F": sum(run.failed for run in runs),
        "M": sum(run.status == MISSING for run in runs),
    }
    return " ".join(f"{count}{letter}" for letter, count in counts.items() if count)


def coverage_mark(formula: Formula, runs: Sequence[Run]) -> str:
    """Says "3 of 4" if a run is left out of an aggregate without having failed."""
    if formula.aggregate == "count" or len(runs) < 2:
        return ""
    stored = [(run, formula.of_run(run.values) is not None) for run in runs if run.record]
    counted = sum(has_value for _, has_value in stored)
    unexplained = any(not (has_value or run.failed) for run, has_value in stored)
    return f"{counted} of {len(stored)}" if counted and unexplained else ""


def aggregate_name(formula: Formula, pools: Iterable[Sequence[Run]]) -> str:
    """Which mean the formula takes, unless there is never more than one number to take it of."""
    pooled = (run for pool in pools if len(pool) > 1 for run in pool)
    numeric = any(is_number(formula.of_run(run.values)) for run in pooled)
    return formula.in_words if numeric else ""


def formula_notes(formulas: Sequence[Formula], aggregates: Iterable[str]) -> list[str]:
    notes = ["The shifted geometric mean has a shift of 1."] * (SHIFTED_MEAN in aggregates)
    if any("charged_seconds" in formula.names for formula in formulas):
        notes.append("An unsolved run of an exact method counts as at least its time limit.")
    return notes


class Names:
    """Short names for keys and their values, unless the layout's `labels` has others."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self.labels = labels

    def key(self, key: str) -> str:
        short = key.partition(".")[2] if key.startswith(("problem.", "method.")) else key
        return self.labels.get(key, short.replace("metrics.", ""))

    def value(self, value: Any) -> str:
        return self.labels.get(value, value) if isinstance(value, str) else value_text(value)

    def setting(self, key: str, value: Any) -> str:
        """A text speaks for itself, and a number needs its key."""
        shown = self.value(value)
        return shown if isinstance(value, str) else f"{self.key(key)} = {shown}"

    def group(self, keys: Sequence[str], values: Choice) -> str:
        known = {key: value for key, value in zip(keys, values, strict=True) if value is not None}
        tag = known.pop(TAG, "")
        plain = ", ".join(map(value_text, known.values()))
        name = self.labels.get(plain) or ", ".join(self.setting(*pair) for pair in known.items())
        return f"{name} ({tag})" if name and tag else name or tag

    def pooled(self, groups: Iterable[Sequence[Run]], part: str) -> list[str]:
        """A sentence on what is averaged without being shown, so that no mean misleads."""
        keys = dict.fromkeys(key for runs in groups for key in varying(runs))
        return [f"Each {part} combines the runs over {', '.join(keys)}."] if keys else []
