"""What is known about a run once it has ended."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, get_args

from coverlab.core.context import Sense, TracePoint
from coverlab.core.notes import Note, NoteKind, as_note
from coverlab.core.placement import Placement, sensor_dict

Status = Literal[
    "optimal",
    "feasible",
    "infeasible",
    "time_limit",
    "memory_limit",
    "crashed",
    "error",
    "invalid",
    "interrupted",  # never among a store's runs
]
STATUSES: tuple[Status, ...] = get_args(Status)
FAILED: frozenset[Status] = frozenset({"memory_limit", "crashed", "error", "invalid"})
PROVED: frozenset[Status] = frozenset({"optimal", "infeasible"})
# In the environment of a reused record: the id of the run that was computed.
REUSED_FROM = "reused_from"
# In the environment: the version of the code, that of the family's part of it, and a hash for
# each file or package that has a part in it.
VERSION, FAMILY_VERSION, CODE = "fingerprint", "family_fingerprint", "code"
# Also there: the installed packages that a plug-in imports, with their versions.
PACKAGES = "packages"
# In the environment of a run on files: how they were read, and the system of the sensors' x and y.
READ_AS, CRS = "read_as", "crs"
# The method in the record of a placement that was made elsewhere.
CHECK = "check"

# The numbers that every family has.
MEASURES = (
    "objective",
    "bound",
    "gap",
    "seconds",
    "instance_seconds",
    "cpu_seconds",
    "peak_memory",
    "nodes",
    "cuts",
    "iterations",
)


@dataclass(frozen=True)
class Record:
    """One run's result. The objective, metrics and placement come from the family's evaluator.

    So does `tolerance`: two objective values that are closer than that count as equal.
    `trace`, `log` and `note_kinds` are stored beside the record, not in its row.
    """

    run_id: str
    instance_id: str
    experiment: str | None
    problem: str
    method: str
    seed: int
    status: Status
    sense: Sense
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    tolerance: float | None = None
    seconds: float | None = None
    instance_seconds: float | None = None
    cpu_seconds: float | None = None
    peak_memory: int | None = None
    nodes: int | None = None
    cuts: int | None = None
    iterations: int | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    placement: Placement | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    environment: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None
    notes: Sequence[str] = field(default_factory=list)
    finished_at: str | None = None
    trace: Sequence[TracePoint] = field(default=(), repr=False)
    log: str = field(default="", repr=False)
    note_kinds: Mapping[str, NoteKind] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Users get plain strings, since YAML and OmegaConf refuse a subclass of str.
        if kinds := {str(note): note.kind for note in self.notes or () if isinstance(note, Note)}:
            vars(self).update(
                notes=list(map(str, self.notes)), note_kinds={**self.note_kinds, **kinds}
            )

    @property
    def version(self) -> str:
        """A hash of the code that the run's family and method can reach."""
        return str(self.environment.get(VERSION, ""))

    @property
    def family_version(self) -> str | None:
        """The same for what builds and evaluates the instance. Formats 1 to 3 have none."""
        return self.environment.get(FAMILY_VERSION)

    @cached_property
    def result_id(self) -> str:
        """The run's id, and an ending that tells this result from the run's others."""
        return result_id(self.run_id, *(getattr(self, name) for name in IDENTIFYING))

    @property
    def failed(self) -> bool:
        """Whether something went wrong. A time limit or a proven infeasibility is a result."""
        return self.status in FAILED

    def typed_notes(self) -> list[Note]:
        kinds = self.note_kinds
        return [Note(n, kinds[n]) if n in kinds else as_note(n) for n in self.notes or ()]

    @property
    def general_notes(self) -> list[Note]:
        # Those that are not about this placement alone apply to a whole sweep.
        return [note for note in self.typed_notes() if note.kind is not NoteKind.PLACEMENT]

    def with_notes(self, notes: Sequence[str]) -> "Record":
        added = [note for note in notes if note not in self.notes]
        return replace(self, notes=[*self.notes, *added]) if added else self

    def better_than(self, other: "Record") -> bool:
        """Whether its objective beats the other's by more than the tolerance.

        A record with an objective beats one that has no objective.
        """
        if self.objective is None or other.objective is None:
            return self.objective is not None
        lead = (other.objective - self.objective) * (1 if self.sense == "min" else -1)
        return lead > max(self.tolerance or 0.0, other.tolerance or 0.0)

    def to_dict(self) -> dict[str, Any]:
        """The record's row as plain JSON values. A sensor has only the fields that apply to it."""
        row = {name: getattr(self, name) for name in (*ROW_FIELDS, *DERIVED_FIELDS)}
        if self.placement is not None:
            row["placement"] = [sensor_dict(sensor) for sensor in self.placement]
        return row


ROW_FIELDS = tuple(f.name for f in fields(Record) if f.name not in ("trace", "log", "note_kinds"))
DERIVED_FIELDS = ("version", "result_id")
IDENTIFYING = ("version", "finished_at", "status", "objective", "bound", "seconds")


def result_id(run_id: str, *identifying: str | float | None) -> str:
    values = [float(each) if isinstance(each, int) else each for each in identifying]
    return f"{run_id}-{hashlib.sha256(json.dumps(values).encode()).hexdigest()[:8]}"


def run_of(result_id: str) -> str:
    return result_id.partition("-")[0]


def within_tolerance(objective: float | None, bound: float | None, tolerance: float | None) -> bool:
    """Whether what is left of the gap is only the evaluator's tolerance."""
    if objective is None or bound is None:
        return False
    return abs(objective - bound) <= (tolerance or 0.0)
