"""The searches of `coverlab tune`: what each has tried, so that it resumes, and what it found."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from pydantic import BaseModel, ValidationError

from coverlab.core.errors import InputError
from coverlab.runner.store.listing import Listing, name_hash
from coverlab.runner.store.revisions import Revisions

State = Literal["running", "complete", "dropped", "failed", "refused"]
# For each dimension of the space: a number of its interval, or a position in its list.
Choice = tuple[int | float, ...]


class _Store(Protocol):
    """What searches need of a `Store`, which itself copies them when it splits an experiment."""

    tunings: Revisions

    def listing(self, name: str) -> Listing: ...


class Slot(NamedTuple):
    """A trial's run on one case. `cap` is a shorter time limit, set by the trial `capped_by`."""

    run_id: str
    cap: float | None = None
    capped_by: int | None = None


class Trial(BaseModel):
    """One setting. Trial 0 is the default. `slots` go by the position of the case.

    `resolved` is the id of its run on the first case, which changes if a file or a key that the
    setting names is edited. `judged` says that it has been sent to the held-out cases.

    `state`, `score` and `done`, the count of its results in the search, follow from the runs. They
    are kept for the report. The score of a trial that lacks some cases is an estimate.
    """

    number: int
    choice: Choice = ()
    values: dict[str, Any] = {}
    resolved: str | None = None
    judged: bool = False
    slots: dict[int, Slot] = {}
    dropped_by: int | None = None
    refusal: str | None = None
    state: State = "running"
    score: float | None = None
    done: int = 0


class Comparison(BaseModel):
    """The scores of the default and the winner on the held-out instances.

    `low` and `high` enclose the gain, which is the default's score less the winner's.
    `unsolved` counts the runs of the default and of the winner that ended without a proof.
    """

    instances: int
    default: float
    winner: float
    low: float | None
    high: float | None
    confidence: float
    significant: bool
    unsolved: tuple[int, int] = (0, 0)


class Tuning(BaseModel):
    """`signature` is a hash of what defines the search, and `space` has each key as it was given.

    `search_runs` are the ids that the search added to its experiment, without the held-out runs.
    `default_results` are the ids of the results that the default was scored on.
    `verdict` is None until the search has ended. `versions` are those of the code that it searched.
    """

    experiment: str
    signature: str
    versions: list[str] = [""]
    method: str
    metric: str
    score_meaning: str
    space: dict[str, str]
    log_keys: list[str] = []
    search_instances: int
    search_cases: int
    held_out_instances: int
    seconds: float = 0.0
    trials: list[Trial] = []
    search_runs: list[str] = []
    default_results: list[str] = []
    winner: int | None = None
    comparison: Comparison | None = None
    importance: dict[str, float] = {}
    verdict: str | None = None

    @property
    def key(self) -> str:
        return f"{name_hash(self.experiment)}-{self.signature}"

    def save(self, store: _Store) -> None:
        store.tunings.write(self.key, self.model_dump(), store.tunings.heads(self.key))

    def run_ids(self) -> set[str]:
        slots = (slot for trial in self.trials for slot in trial.slots.values())
        return {slot.run_id for slot in slots}

    def applies_to(self, listing: Listing) -> bool:
        """False once the experiment has gone on to other code or corrected files."""
        run_ids = [slot.run_id for slot in self.trials[0].slots.values()]
        return listing.given_up.isdisjoint([*run_ids, *self.default_results]) and all(
            listing.version_of(run_id) in self.versions for run_id in run_ids
        )

    def progress(self) -> tuple[int, bool]:
        """Orders two copies of one search."""
        return sum(len(trial.slots) for trial in self.trials), self.verdict is not None


def tuning_keys(store: _Store, experiment: str | None = None) -> list[str]:
    start = "" if experiment is None else name_hash(experiment)
    return [key for key in store.tunings.documents() if key.startswith(start)]


def read_tuning(store: _Store, key: str) -> Tuning | None:
    copies = _copies(store, key)
    return _furthest(store, copies) if copies else None


def copy_tunings(
    source: _Store, old_name: str, target: _Store, name: str, notify: Callable[[str], None]
) -> None:
    """Gives an experiment the searches of another, unless its own have got further."""
    for key in tuning_keys(source, old_name):
        try:
            theirs = [each.model_copy(update={"experiment": name}) for each in _copies(source, key)]
            ours = _copies(target, theirs[0].key) if theirs else []
            if theirs and (best := _furthest(target, ours + theirs)) not in ours:
                best.save(target)
        except InputError as error:
            notify(f"{error} It was not copied.")


def _copies(store: _Store, key: str) -> list[Tuning]:
    copies = []
    for head in store.tunings.heads(key):
        try:
            copies.append(Tuning.model_validate(head.content))
        except ValidationError:
            raise store.tunings.damaged(head.path) from None
    return copies


def _furthest(store: _Store, copies: Sequence[Tuning]) -> Tuning:
    """Of copies of one search, the one that got furthest with the present code."""
    if len(copies) == 1:
        return copies[0]
    listing = store.listing(copies[0].experiment)
    return max(copies, key=lambda each: (each.applies_to(listing), each.progress()))
