"""Which runs each experiment has asked for, and which result of each it holds."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from coverlab.core.record import FAILED, Status, run_of


class Result(NamedTuple):
    """What tells the stored results of one run apart. `experiment` is the one that computed it."""

    result_id: str
    run_id: str
    version: str
    experiment: str | None
    status: Status
    finished_at: str | None


class Hold(NamedTuple):
    """The version of the code with which a run was asked for, and its result if that was stored.

    After `--keep-stale` that result may be of another version. Formats 1 to 3 name no version.
    """

    version: str = ""
    result_id: str | None = None


class Origin(NamedTuple):
    """Where the file of a key was read. `from_store` still holds if both have moved together."""

    key: str
    path: str
    from_store: str
    sha256: str


def at_other_places(origins: Sequence[Origin], others: Sequence[Origin]) -> list[Origin]:
    places = {(each.key, path) for each in others for path in (each.path, each.from_store)}
    return [o for o in origins if places.isdisjoint([(o.key, o.path), (o.key, o.from_store)])]


@dataclass(frozen=True)
class Listing:
    """`run_ids` has the planned runs too, so that missing ones can be counted.

    - `sweeps` has the experiment file and overrides of each command that added to it.
    - `labels` has the named options that chose a run, as in {"method": "fine"}, by the run's id.
      Under a file's key it has a longer name, if another file of the sweep has the same one.
    - `holds` goes by the run's id too. It is written before a sweep starts, so that storing a run
      does not rewrite the listing.
    - `superseded` has the ids of the results, and of the whole runs, that it has given up.
    - `origins` and `options` show whether an input file or a named option has been edited. The
      latter has hashes of the values of each, under a name such as "method=fine".
    - `inputs` has the hashes of its files and plug-ins, which `remove` must leave for its sweeps.
    - `methods` has the family and the method of each version, for runs that have no result yet.
    - `splits` counts how often a copy of it has been kept apart.
    """

    name: str
    description: str = ""
    report: Any = None
    sweeps: list[list[Any]] = field(default_factory=list)
    run_ids: list[str] = field(default_factory=list)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    holds: Mapping[str, Hold] = field(default_factory=dict)
    superseded: Sequence[str] = field(default_factory=list)
    origins: Sequence[Origin] = field(default_factory=list)
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    inputs: Sequence[str] = field(default_factory=list)
    methods: Mapping[str, Sequence[str]] = field(default_factory=dict)
    splits: int = 0

    @cached_property
    def given_up(self) -> frozenset[str]:
        return frozenset(self.superseded)

    def all_runs(self) -> set[str]:
        """With those that it has given up."""
        return {*self.run_ids, *map(run_of, self.superseded)}

    def version_of(self, run_id: str) -> str:
        return self.holds.get(run_id, Hold()).version

    def choose(self, results: Sequence[Result]) -> Result | None:
        """The one that it holds of a run's results, of which the first is the latest."""
        hold = self.holds.get(results[0].run_id)
        if hold is None:
            return results[0]
        named = next((each for each in results if each.result_id == hold.result_id), None)
        if named and named.result_id not in self.given_up:
            return named
        # It was still to be computed. Another sweep may have done that, but not its rerun.
        fitting = (
            each
            for each in results
            if each.result_id not in self.given_up and hold.version == each.version
            if each.experiment == self.name or not named
        )
        return min(fitting, key=self._rank, default=named)

    def holding(self, held: Mapping[str, Result]) -> "Listing":
        """With a name for each result that it holds now, so that no later one can replace it."""
        holds = {run_id: self.holds.get(run_id, Hold()) for run_id in self.run_ids}
        holds |= {i: Hold(holds[i].version, result.result_id) for i, result in held.items()}
        return replace(self, holds=holds)

    def merged_into(self, old: "Listing") -> "Listing":
        """Where the two disagree, this one counts."""
        run_ids = dict.fromkeys(
            [*(i for i in old.run_ids if i not in self.given_up), *self.run_ids]
        )
        taken_back = {*self.run_ids, *(hold.result_id for hold in self.holds.values())}
        return Listing(
            self.name,
            self.description or old.description,
            old.report if self.report is None else self.report,
            [*old.sweeps, *(sweep for sweep in self.sweeps if sweep not in old.sweeps)],
            list(run_ids),
            {i: own for i, own in {**old.labels, **self.labels}.items() if i in run_ids},
            {i: own for i, own in {**old.holds, **self.holds}.items() if i in run_ids},
            sorted((old.given_up - taken_back) | self.given_up),
            [*at_other_places(old.origins, self.origins), *self.origins],
            {**old.options, **self.options},
            sorted({*old.inputs, *self.inputs}),
            {**old.methods, **self.methods},
            max(old.splits, self.splits),
        )

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Listing":
        listing = cls(**content)
        holds = {run_id: Hold(*hold) for run_id, hold in listing.holds.items()}
        return replace(listing, holds=holds, origins=[Origin(*each) for each in listing.origins])

    def _rank(self, result: Result) -> tuple[bool, bool, str]:
        return result.experiment != self.name, result.status in FAILED, result.finished_at or ""


def name_hash(name: str) -> str:
    """Names are the user's text, so they never become paths."""
    return hashlib.sha256(name.encode()).hexdigest()[:16]
