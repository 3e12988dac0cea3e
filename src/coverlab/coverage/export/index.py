"""The table that says which exported file holds which instance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coverlab.outputs import WRITERS, Layer
from coverlab.outputs.saving import replacing
from coverlab.runner.config.spec import Labels, RunSpec, shown_keys


@dataclass(frozen=True)
class Exported:
    """One instance of an export. It has a `path`, or else an `error`.

    `keys` are the family's config keys. `sizes` count a model's parts, or the rows of each table.
    """

    instance_id: str
    problem: str
    seed: int
    keys: Mapping[str, Any]
    path: Path | None = None
    sense: str = ""
    sizes: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[str] = ()
    error: str | None = None


def problem_keys(spec: RunSpec, labels: Labels) -> dict[str, Any]:
    shown = shown_keys(spec.config, labels)
    return {key: value for key, value in shown.items() if key.startswith("problem.")}


def swept_keys(entries: Sequence[Exported]) -> list[str]:
    """Those that differ between instances of one family."""
    first: dict[str, Mapping[str, Any]] = {}
    swept: dict[str, None] = {}
    for entry in entries:
        keys = first.setdefault(entry.problem, entry.keys)
        swept |= {
            key: None for key in {**keys, **entry.keys} if keys.get(key) != entry.keys.get(key)
        }
    return list(swept)


def write_index(path: Path, entries: Sequence[Exported]) -> None:
    """Paths are relative to the index, so that the folder can be moved."""
    sizes = dict.fromkeys(name for entry in entries for name in entry.sizes)
    columns = ["instance_id", "path", "problem", *swept_keys(entries), "seed", "sense", *sizes]
    rows = [
        {**entry.keys, **entry.sizes, **vars(entry), "path": entry.path and entry.path.name}
        for entry in entries
    ]
    with replacing(path) as scratch:
        scratch.write_bytes(WRITERS[".csv"](Layer("index", [*columns, "error"], rows)))
