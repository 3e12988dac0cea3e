"""Which stored results a command takes into its experiment, and which the experiment gives up.

It takes results of the same code, and on request proofs under another time limit. It gives up
results of other code, and runs on an input file or a named option that has since been edited.
"""

import json
import math
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coverlab.core.notes import Note, NoteKind
from coverlab.core.record import FAILED, FAMILY_VERSION, PROVED, REUSED_FROM, Record
from coverlab.core.wording import count
from coverlab.plugins.versions import changed_code, code_version, describe_code, forget_code
from coverlab.runner.config.plan import Sources
from coverlab.runner.config.spec import RunSpec, content_id, files_of
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.statistics import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Hold, Listing, Origin, Result, at_other_places
from coverlab.runner.store.results import on_instances


class Selection:
    """What one command makes of the stored results. Each of these goes by the run's id.

    - `taken` are the stored results that the command uses.
    - `redone` are those that `--rerun` computes again. The experiment holds them until then.
    - `stale` has a result of other code for each run that is therefore computed again.
    """

    def __init__(self, store: Store, name: str, specs: Sequence[RunSpec], keep_stale: bool) -> None:
        forget_code()
        self.store, self.name, self.keep_stale = store, name, keep_stale
        self.versions = {key: code_version(*key) for key in {(s.problem, s.method) for s in specs}}
        self.before = store.experiments.find(name) or Listing(name)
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
            # Never by its status among other versions, since that would pick the best of them.
            is_current = result.version == version
            is_sound = is_current and result.status not in FAILED
            was_held = result.result_id in self.before.given_up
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

    def reuse_proofs(self, specs: Sequence[RunSpec]) -> dict[str, str]:
        """The runs that can get a copy of a stored proof, each with the id of that result."""
        reused = {}
        for spec, proof in _find_proofs(self.store, specs, keep_stale=self.keep_stale):
            copy = reused_record(spec, proof)
            self._holds[spec.run_id] = self._holds[spec.run_id]._replace(result_id=copy.result_id)
            self.stale.pop(spec.run_id, None)
            reused[spec.run_id] = proof.result_id
        return reused

    def listing(self, run_ids: Sequence[str]) -> Listing:
        """What the experiment holds of these runs, and what it gives up for that."""
        return Listing(
            self.name,
            run_ids=list(run_ids),
            holds={run_id: self._holds[run_id] for run_id in run_ids},
            superseded=[each for run_id in run_ids for each in self._given_up.get(run_id, ())],
            methods={version: list(key) for key, version in self.versions.items()},
        )

    def result(self, run_id: str) -> Result | None:
        """The one that the experiment holds by now."""
        return self.store.held(self.listing([run_id])).get(run_id)

    def promote(self, run_ids: Collection[str]) -> None:
        """After an edit was undone, `runs/` must not go on showing the results of that edit."""
        changed = (self.taken.get(run_id) for run_id in run_ids if run_id in self._given_up)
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

    def with_the_rest(
        self, new: Listing, sources: Sources, notices: list[str], searched: Collection[str] = ()
    ) -> Listing:
        """Adds what becomes of the experiment's runs that this command does not ask for.

        Of the `searched` runs of tuning, it gives up those that other code of the method made.
        """
        new = _with_sources(new, sources, self.store.path)
        asked = {*new.run_ids, *new.superseded}
        rest = [run_id for run_id in self.before.run_ids if run_id not in asked]
        result_ids = [self.held[run_id].result_id for run_id in rest if run_id in self.held]
        records = {r.run_id: r for r in self.store.records(result_ids, placements=False)}
        edits = _Edits(self.before, new, records.values())
        notices += edits.notices()
        outdated = [*edits.outdated]
        # The store does not say which files a run reads until it has been computed.
        outdated += [run_id for run_id in rest if run_id not in self.held and edits.were_made]
        if not self.keep_stale:
            outdated += [i for i in records.keys() & searched if self._is_other_code(records[i])]
        holds = dict(self._restated(records[run_id] for run_id in records.keys() - outdated))
        if holds and not self.keep_stale:
            notices.append(
                f"{self.name!r} also holds {count(len(holds), 'run')} from a different version of "
                "the code, which this command does not ask for. The report keeps the versions "
                "apart. To compute those too, repeat their command."
            )
        return replace(
            new,
            holds={**(holds if self.keep_stale else {}), **new.holds},
            superseded=[*new.superseded, *self.giving_up(outdated)],
        )

    def _is_other_code(self, record: Record) -> bool:
        return self.versions.get((record.problem, record.method), record.version) != record.version

    def _restated(self, records: Iterable[Record]) -> Iterator[tuple[str, Hold]]:
        """Those of another version of a method or a family, as `--keep-stale` would hold them."""
        families = {key[0]: describe_code(*key)[FAMILY_VERSION] for key in self.versions}
        for record in records:
            held_as = self.before.version_of(record.run_id)
            version = self.versions.get((record.problem, record.method))
            family = families.get(record.problem, record.family_version)
            if not version and held_as == record.version and family != record.family_version:
                version = family  # its method may not be loaded
            if version and version != held_as:
                yield record.run_id, Hold(version, record.result_id)


def reused_record(spec: RunSpec, proof: Record) -> Record:
    """Everything that was measured stays as it was, the machine and the date included."""
    record = replace(proof, run_id=spec.run_id, config=spec.config)
    if REUSED_FROM in proof.environment:
        return record
    limit = proof.config["limits"].get("time")
    under = "no time limit" if limit is None else f"limits.time={limit:g}"
    return replace(
        record,
        environment={**proof.environment, REUSED_FROM: proof.run_id},
        notes=[
            *proof.notes,
            Note(f"Reused from run {proof.run_id}, which had {under}.", NoteKind.REUSED),
        ],
    )


def without_time(config: Mapping[str, Any]) -> str:
    """An id that runs share if they differ in their time limit alone."""
    return content_id({**config, "limits": {**config["limits"], "time": None}})


class _Edits:
    """The input files and named options that have been edited between an experiment's commands.

    `records` are of the old runs that the new command does not ask for. `outdated` has the name of
    what has changed since each of those that are superseded.
    """

    def __init__(self, old: Listing, new: Listing, records: Iterable[Record]) -> None:
        self._experiment = new.name
        elsewhere = at_other_places(old.origins, new.origins)
        present = (*new.origins, *(each for each in elsewhere if Path(each.path).exists()))
        here = set(old.origins).difference(elsewhere)
        self._valid = {(each.key, each.sha256) for each in present}
        self._replaced = {(each.key, each.sha256) for each in here} - self._valid
        self._names = {(each.key, Path(each.path).name) for each in new.origins}
        self._namesakes: set[str] = set()
        # Formats 1 to 3 have no paths, and a study may have moved. Its one command still tells.
        self._is_repeat = json.dumps(old.sweeps, default=str) == json.dumps(new.sweeps, default=str)
        options = {
            name
            for name, hashes in new.options.items()
            if set(hashes).isdisjoint(old.options.get(name, hashes))
        }
        self.outdated: dict[str, str] = {}
        for record in records:
            labels = map("=".join, old.labels.get(record.run_id, {}).items())
            if changed := [*options.intersection(labels), *self._changed_files(record)]:
                self.outdated[record.run_id] = min(changed)
        self.were_made = bool(self._replaced or options or self.outdated)

    def notices(self) -> Iterator[str]:
        for name, amount in Counter(self.outdated.values()).items():
            yield (
                f"{name} has changed, so the new runs supersede the {count(amount, 'run')} that "
                f"{self._experiment!r} had on its earlier content. Those stay in the store."
            )
        for name in sorted(self._namesakes.difference(self.outdated.values())):
            yield (
                f"{self._experiment!r} also has runs on another file named {name}. They are kept, "
                "since nothing shows that it is the same file. A new --name leaves them out."
            )

    def _changed_files(self, record: Record) -> Iterator[str]:
        if not self._names:
            return
        for key, name, sha256 in files_of(record.config):
            is_namesake = (key, name) in self._names and (key, sha256) not in self._valid
            if (key, sha256) in self._replaced or (is_namesake and self._is_repeat):
                yield name
            elif is_namesake:
                self._namesakes.add(name)


def _with_sources(listing: Listing, sources: Sources, store: Path) -> Listing:
    origins, store = [], store.resolve()
    for (key, path), sha256 in sources.files.items():
        # A link keeps its own name, so that pointing it at a corrected file counts as an edit.
        place = Path(path).absolute().parent.resolve() / Path(path).name
        origins.append(Origin(key, str(place), os.path.relpath(place, store), sha256))
    options = {name: sorted(hashes) for name, hashes in sources.options.items()}
    return replace(listing, origins=origins, options=options)


def _find_proofs(
    store: Store, specs: Sequence[RunSpec], *, keep_stale: bool
) -> Iterator[tuple[RunSpec, Record]]:
    """For each run that has one: a proof that differs from it in `limits.time` alone.

    A proof counts if it took no longer than either limit, and no stored run contradicts it.
    """
    records = on_instances(store, {spec.instance_id for spec in specs})
    by_family = grouped(records, lambda record: record.family_version).values()
    refuted = {found.claim.result_id for own in by_family for found in find_contradictions(own)}
    proofs: dict[str, list[Record]] = {}
    for record in sorted(records, key=lambda r: (REUSED_FROM in r.environment, r.result_id)):
        if record.status in PROVED and record.result_id not in refuted:
            proofs.setdefault(without_time(record.config), []).append(record)
    for spec in specs:
        version = code_version(spec.problem, spec.method)
        fitting = [p for p in proofs.get(without_time(spec.config), ()) if _answers(p, spec)]
        current = [proof for proof in fitting if proof.version == version]
        if usable := current or (fitting if keep_stale else []):
            yield spec, usable[0]


def _answers(proof: Record, spec: RunSpec) -> bool:
    if proof.environment.get(REUSED_FROM) == spec.run_id:  # someone has removed that run
        return False
    limits = (proof.config["limits"].get("time") or math.inf, spec.limits.time or math.inf)
    return proof.seconds is not None and proof.seconds <= min(limits)
