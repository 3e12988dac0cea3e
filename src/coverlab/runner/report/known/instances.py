"""The instances of a report, and the ways in which a table may spell their keys."""

import json
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from coverlab.core.record import Record
from coverlab.runner.report.family import Family
from coverlab.runner.report.names import without_hash
from coverlab.runner.report.runs import Run, is_number
from coverlab.runner.statistics import grouped

# In place of a key: any input file of the instance, or its named problem.
NAME = "name"
UNSET = ""


@dataclass(eq=False)
class Instance:
    family: Family
    runs: Sequence[Run]

    @cached_property
    def records(self) -> list[Record]:
        return [run.record for run in self.runs if run.record]

    @cached_property
    def keys(self) -> dict[str, Any]:
        own = self.runs[0].keys.items()
        return {key: v for key, v in own if key == "seed" or key.partition(".")[0] == "problem"}

    @cached_property
    def files(self) -> list[str]:
        """The keys that name an input file."""
        return list(self.runs[0].files)

    @property
    def sign(self) -> int:
        """Makes a smaller objective the better one."""
        return 1 if self.records[0].sense == "min" else -1

    @cached_property
    def best(self) -> Record | None:
        placed = (record for record in self.records if record.objective is not None)
        return min(placed, key=lambda record: self.sign * (record.objective or 0), default=None)

    def spellings(self, key: str) -> set[str]:
        if key == NAME:
            options = {spelling(run.values["problem"]) for run in self.runs} - {self.family.name}
            return options.union(*map(self.spellings, self.files))
        if key in self.files:
            return {
                name for run in self.runs for name in file_spellings(without_hash(run.keys[key]))
            }
        if key == "seed":
            return {spelling(run.keys[key]) for run in self.runs}
        if key == "problem":
            return {spelling(self.family.name), *self.spellings(NAME)}
        return {spelling(self.family.name if key == "problem.name" else self.keys.get(key))}


def instances_of(families: Sequence[Family]) -> list[Instance]:
    return [
        Instance(family, runs)
        for family in families
        for runs in grouped((r for r in family.runs if r.record), family.instance_of).values()
    ]


def spelling(value: Any) -> str:
    """Equal for 400 and 400.0, and for texts that differ in case or spaces."""
    if is_number(value):
        return str(int(value)) if value == int(value) else f"{value:.12g}"
    text = value if isinstance(value, str) else UNSET if value is None else json.dumps(value)
    return "".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def file_spellings(name: str) -> Iterator[str]:
    """With ever fewer of its folders, each with and without its suffix."""
    parts = PurePosixPath(spelling(name).replace("\\", "/")).parts
    for start in range(len(parts)):
        path = "/".join(parts[start:])
        yield from (path, path.removesuffix(PurePosixPath(path).suffix))
