"""What MLflow holds of an experiment, kept in step with what is written."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from coverlab.runner.tracking.entries import LABELS, NAMED, STORE, Held
from coverlab.runner.tracking.writer import Renaming, Writer, Writing


class Mark(NamedTuple):
    """The tag `live`: the sweep and the task of a try, and the version of a run that it redoes."""

    token: str
    task: str
    replaces: str

    @classmethod
    def read(cls, tag: str) -> Self:
        return cls._make(f"{tag}  ".split(" ")[:3])

    def __str__(self) -> str:
        return " ".join(self).strip()


class Holdings:
    """The caller holds the mirror's lock. What it writes gets the store's `mark`."""

    def __init__(self, writer: Writer, mark: str) -> None:
        self._writer, self._mark = writer, mark
        self._runs: dict[str, dict[str, Held]] = {}

    def read(self) -> None:
        self._runs = {}
        for held in self._writer.holdings():
            self._note(held)

    def __iter__(self) -> Iterator[Held]:
        return iter([held for copies in self._runs.values() for held in copies.values()])

    def of(self, run_id: str) -> list[Held]:
        return list(self._runs.get(run_id, {}).values())

    def write(self, writings: Sequence[Writing]) -> list[str]:
        mark = {STORE: self._mark}
        writings = [(item._replace(tags={**item.tags, **mark}), held) for item, held in writings]
        runs = self._writer.write(writings) if writings else []
        for run, (item, begun) in zip(runs, writings, strict=True):
            held = Held.of(run, item.status, item.tags[NAMED], item.tags)
            self._note(held._replace(name=begun.name, labels=begun.labels) if begun else held)
        return runs

    def rename(self, renamings: Sequence[Renaming]) -> None:
        if renamings:
            self._writer.rename(renamings)
        for held, name, tags in renamings:
            self._note(held._replace(name=name, named=tags[NAMED], labels=tags.get(LABELS)))

    def delete(self, runs: Sequence[Held]) -> None:
        if runs:
            self._writer.delete(runs)
        for held in runs:
            del self._runs[held.run_id][held.mlflow_id]

    def cut_off(self, runs: Sequence[Held]) -> None:
        if runs:
            self._writer.cut_off(runs)
        for held in runs:
            self._note(held._replace(status="KILLED"))

    def _note(self, held: Held) -> None:
        self._runs.setdefault(held.run_id, {})[held.mlflow_id] = held
