"""Which stored results a command takes into its experiment, and which the experiment gives up."""

import json
import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from coverlab.api.reuse import reused_record
from coverlab.errors import InputError, suggest
from coverlab.execution.environment import changed_code, code_version, forget_code
from coverlab.problems.plugins import installed_plugins
from coverlab.record import FAILED, Record
from coverlab.store import Store
from coverlab.store.experiments import Hold, Listing, Origin, Result
from coverlab.sweep.distinct import Sources
from coverlab.sweep.spec import RunSpec, files_of
from coverlab.wording import count

Rerun = Literal["failed", "stale", "all"]


def check_rerun(
    rerun: str | None, *more_choices: str, reuse_solved: bool, keep_stale: bool
) -> None:
    if rerun is not None and rerun not in (choices := (*get_args(Rerun), *more_choices)):
        raise InputError(f"--rerun cannot be {rerun!r}. {suggest(rerun, choices)}")
    if reuse_solved and rerun == "all":
        raise InputError(
            "--rerun all computes every run, so it cannot be combined with --reuse-solved."
        )
    if keep_stale and rerun in ("all", "stale"):
        raise InputError(
            f"--rerun {rerun} computes stale runs again, so it cannot be combined with "
            "--keep-stale."
        )


class Selection:
    """All of these go by the run's id.

    - `taken` are the stored results that the command uses.
    - `redone` are those that `--rerun` computes again. The experiment holds them until then.
    - `stale` has a result of other code for each run that is therefore computed again.
    """

    def __init__(self, store: Store, name: str, specs: Sequence[RunSpec], keep_stale: bool) -> None:
        forget_code()
        installed_plugins.cache_clear()
        self.store, self.name, self.keep_stale = store, name, keep_stale
        self.versions = {key: code_version(*key) for key in {(s.problem, s.method) for s in specs}}
        self.before = store.listing(name) if store.has_listing(name) else Listing(name)
        self.held = store.held(self.before)
        self.taken: dict[str, Result] = {}
        self.redone: dict[str, Result] = {}
        self.stale: dict[str, Result] = {}
        self._holds: dict[str, Hold] = {}
        self._given_up: dict[str, set[str]] = {}

    def decide(self, run: RunSpec | Record, results: Sequence[Result], rerun: str | None) -> None:
        """`results` are all that the store has of the run."""
        run_id, version = run.run_id, self.versions[run.problem, run.method]
        held = self.held.get(run_id)

        def fitness(result: Result) -> tuple[Any, ...]:
            was_held = result.result_id in self.before.given_up
            is_sound, is_current = result.status not in FAILED, result.version == version
            return result == held, is_current, is_sound, was_held, result.finished_at or ""

        usable = [each for each in results if self.keep_stale or each.version == version]
        best = max(usable, key=fitness, default=None)
        self._holds[run_id] = Hold(version, best.result_id if best else None)
        if held and held != best:
            self._given_up[run_id] = {held.result_id}
        if best and (rerun == "all" or (rerun == "failed" and best.status in FAILED)):
            self.redone[run_id] = best
            self._given_up.setdefault(run_id, set()).update(each.result_id for each in usable)
        elif best:
            self.taken[run_id] = best
        elif results:
            self.stale[run_id] = held or results[0]

    def ask_for(self, run: RunSpec) -> None:
        """For a run of which the store had no result."""
        self._holds.setdefault(run.run_id, Hold(self.versions[run.problem, run.method]))

    def reuse(self, run: RunSpec, proof: Record) -> None:
        """For a run that gets a copy of this result."""
        self._holds[run.run_id] = self._holds[run.run_id]._replace(
            result_id=reused_record(run, proof).result_id
        )
        self.stale.pop(run.run_id, None)

    def listing(self, run_ids: Sequence[str]) -> Listing:
        """What the experiment holds of these runs, and what it gives up for that."""
        return Listing(
            self.name,
            run_ids=list(run_ids),
            holds={run_id: self._holds[run_id] for run_id in run_ids},
            superseded=[each for run_id in run_ids for each in self._given_up.get(run_id, ())],
        )

    def result(self, run_id: str) -> Result | None:
        """The one that the experiment holds by now."""
        return self.store.held(self.listing([run_id])).get(run_id)

    def promote(self, run_ids: Collection[str]) -> None:
        """After an edit was undone, `runs/` must not go on showing the results of that edit."""
        changed = (self.taken.get(run_id) for run_id in run_ids if run_id in self._given_up)
        with self.store.writing():
            self.store.promote([result.result_id for result in changed if result])

    def undo(self, run_ids: Collection[str]) -> None:
        """For a sweep that was stopped: unless it has a new result, the old ones come back."""
        stale = [run_id for run_id in run_ids if run_id in self.stale and run_id in self.held]
        if stale and not self.store.held(self.listing([i for i in run_ids if i not in self.taken])):
            changed = self.held.keys() & self._given_up.keys()
            holds = {i: Hold(self.before.version_of(i), self.held[i].result_id) for i in changed}
            self.store.add_listing(Listing(self.name, holds=holds))

    def giving_up(self, run_ids: Collection[str]) -> list[str]:
        """The ids by which the experiment lets go of whole runs."""
        return [*run_ids, *(self.held[i].result_id for i in run_ids if i in self.held)]

    def why_stale(self) -> str:
        """What has changed since the stale results were computed."""
        one_each = {result.version: result.result_id for result in self.stale.values()}
        records = self.store.records(list(one_each.values()), placements=False)
        return "; ".join(sorted(set(map(changed_code, records))))

    def kept_notices(self) -> Iterator[str]:
        if kept := sum(r.version != self._holds[i].version for i, r in self.taken.items()):
            yield f"--keep-stale reuses {count(kept, 'run')} from a different version of the code."

    def with_the_rest(self, new: Listing, sources: Sources, notices: list[str]) -> Listing:
        """Adds what becomes of the experiment's runs that this command does not ask for."""
        origins = [self._origin(key, path, sha256) for (key, path), sha256 in sources.files.items()]
        options = {name: sorted(hashes) for name, hashes in sources.options.items()}
        new = replace(new, origins=origins, options=options)
        asked = {*new.run_ids, *new.superseded}
        rest = [run_id for run_id in self.before.run_ids if run_id not in asked]
        result_ids = [self.held[run_id].result_id for run_id in rest if run_id in self.held]
        rows = list(self.store.rows(result_ids, ["run_id", "problem", "method", "config"]))
        edits = _Edits(self.before, new)
        outdated = {row["run_id"]: name for row in rows if (name := edits.behind(row))}
        notices += [
            f"{name} has changed, so the new runs supersede the {count(amount, 'run')} that "
            f"{self.name!r} had on its earlier content. Those stay in the store."
            for name, amount in Counter(outdated.values()).items()
        ]
        notices += [
            f"{self.name!r} also has runs on another file named {name}. They are kept, since "
            "nothing shows that it is the same file. To leave them out, give a new --name."
            for name in sorted(edits.namesakes.difference(outdated.values()))
        ]
        # The store does not say which files a run reads until it has been computed.
        unstored = [i for i in rest if i not in self.held and (outdated or edits.were_made)]
        holds = self._other_versions(
            [row for row in rows if row["run_id"] not in outdated], notices
        )
        superseded = [*new.superseded, *self.giving_up([*outdated, *unstored])]
        return replace(new, holds={**holds, **new.holds}, superseded=superseded)

    def _other_versions(
        self, rows: Sequence[Mapping[str, Any]], notices: list[str]
    ) -> dict[str, Hold]:
        """With `--keep-stale`, the other results of a method count as those of its present code."""
        holds = {}
        for row in rows:
            run_id, version = row["run_id"], self.versions.get((row["problem"], row["method"]))
            if version and self.before.version_of(run_id) != version:
                holds[run_id] = Hold(version, self.held[run_id].result_id)
        if holds and not self.keep_stale:
            notices.append(
                f"{self.name!r} also holds {count(len(holds), 'run')} from a different version of "
                "the code, which this command does not ask for. The report keeps the versions "
                "apart. To compute those too, repeat their command."
            )
        return holds if self.keep_stale else {}

    def _origin(self, key: str, path: str, sha256: str) -> Origin:
        """A link keeps its own name, so that pointing it at a corrected file counts as an edit."""
        place = Path(path).absolute()
        place = place.parent.resolve() / place.name
        return Origin(key, str(place), os.path.relpath(place, self.store.path.resolve()), sha256)


class _Edits:
    """The input files and named options that have changed between an experiment's commands.

    `namesakes` are the files that only share a name with one of the new command's.
    """

    def __init__(self, old: Listing, new: Listing) -> None:
        self._labels, self.namesakes = old.labels, set[str]()
        replaced = [each for each in old.origins if any(map(each.same_place, new.origins))]
        others = [each for each in old.origins if each not in replaced and Path(each.path).exists()]
        self._present = {(each.key, each.sha256) for each in new.origins}
        self._elsewhere = {(each.key, each.sha256) for each in others}
        self._files = (
            {(each.key, each.sha256) for each in replaced} - self._present - self._elsewhere
        )
        self._names = {(each.key, Path(each.path).name) for each in new.origins}
        # Formats 1 to 3 have no paths, and a study may have moved. Its one command still tells.
        self._is_repeat = json.dumps(old.sweeps, default=str) == json.dumps(new.sweeps, default=str)
        self._options = {
            name
            for name, now in new.options.items()
            if set(now).isdisjoint(old.options.get(name, now))
        }
        self.were_made = bool(self._files or self._options)

    def behind(self, row: Mapping[str, Any]) -> str | None:
        """The name of what has changed since this run."""
        labels = map("=".join, self._labels.get(row["run_id"], {}).items())
        changed = [*self._options.intersection(labels), *self._of_files(row)]
        return min(changed, default=None)

    def _of_files(self, row: Mapping[str, Any]) -> Iterator[str]:
        for key, name, sha256 in files_of(json.loads(row["config"])) if self._names else ():
            if (key, sha256) in self._files:
                yield name
            elif (key, name) in self._names and (
                key,
                sha256,
            ) not in self._present | self._elsewhere:
                if self._is_repeat:
                    yield name
                else:
                    self.namesakes.add(name)
