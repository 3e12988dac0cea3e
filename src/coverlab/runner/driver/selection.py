"""Which stored results a command takes into its experiment, and which the experiment gives up."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

from coverlab.core.errors import InputError, suggest
from coverlab.core.record import FAILED, FAMILY_VERSION, Record
from coverlab.core.wording import count
from coverlab.plugins.versions import changed_code, code_version, describe_code, forget_code
from coverlab.runner.config.plan import Sources
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.edits import Edits, with_sources
from coverlab.runner.driver.reuse import reused_record
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Hold, Listing, Result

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
        new = with_sources(new, sources, self.store.path)
        asked = {*new.run_ids, *new.superseded}
        rest = [run_id for run_id in self.before.run_ids if run_id not in asked]
        result_ids = [self.held[run_id].result_id for run_id in rest if run_id in self.held]
        records = {r.run_id: r for r in self.store.records(result_ids, placements=False)}
        edits = Edits(self.before, new, records.values())
        notices += edits.notices()
        outdated = [*edits.outdated]
        # The store does not say which files a run reads until it has been computed.
        outdated += [run_id for run_id in rest if run_id not in self.held and edits.were_made]
        for run_id in () if self.keep_stale else records.keys() & searched:
            record = records[run_id]
            version = self.versions.get((record.problem, record.method), record.version)
            outdated += [] if version == record.version else [run_id]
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
