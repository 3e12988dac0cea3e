"""The stored runs on a search's instances, which spare it computing them again."""

import math

from coverlab.api.prepared import is_redone, is_stale
from coverlab.api.reuse import without_time
from coverlab.record import PROVED, Record
from coverlab.store import Store
from coverlab.store.results import on_instances
from coverlab.sweep.spec import RunSpec
from coverlab.tuning.split import Split

HELD_OUT = "held-out"


class StoredRuns:
    """`redone` has the `finished_at` of those that `rerun` rules out. `usable` has the others."""

    def __init__(
        self, store: Store, split: Split, rerun: str | None, *, reuse_solved: bool
    ) -> None:
        self._reuse_solved = reuse_solved
        self.usable: dict[str, Record] = {}
        self.redone: dict[str, str | None] = {}
        self.stale = 0
        self._alike: dict[str, list[Record]] = {}
        method = split.cases[0].default.method
        instances = [case.default.instance_id for case in split.cases]
        held_out = set(instances[split.search_cases :])
        for record in on_instances(store, set(instances)):
            is_ours = record.method == method
            due = record.instance_id in held_out if rerun == HELD_OUT else is_redone(record, rerun)
            if is_ours and due:
                self.redone[record.run_id] = record.finished_at
            else:
                self.add(record)
                self.stale += is_ours and is_stale(record)

    def add(self, record: Record) -> None:
        self.usable[record.run_id] = record
        self._alike.setdefault(without_time(record.config), []).append(record)

    def answer(self, spec: RunSpec, cap: float | None, *, may_be_capped: bool) -> Record | None:
        """A record that tells as much as `spec` would, if it ran with its limit cut to `cap`."""
        if spec.run_id in self.usable:
            return self.usable[spec.run_id]
        full = spec.limits.time or math.inf
        for record in self._alike.get(without_time(spec.config), ()):
            limit = record.config["limits"]["time"] or math.inf
            proved = record.status in PROVED and (record.seconds or 0.0) <= full
            tells = proved or record.failed or limit >= (cap or math.inf)
            if (proved and self._reuse_solved) or (may_be_capped and limit < full and tells):
                return record
        return None
