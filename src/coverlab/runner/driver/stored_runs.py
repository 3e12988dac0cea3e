"""The stored runs on a search's instances, which spare it computing them again."""

import math

from coverlab.core.record import FAMILY_VERSION, PROVED, Record
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.reuse import without_time
from coverlab.runner.driver.selection import Selection
from coverlab.runner.store.results import on_instances
from coverlab.runner.store.tunings import Tuning
from coverlab.runner.tuning.study import Split

HELD_OUT = "held-out"


class StoredRuns:
    """`usable` are the method's results that the search may take, by their runs' ids.

    `witnesses` are those of any method and version, which may refute a proof.
    """

    def __init__(
        self, selection: Selection, split: Split, rerun: str | None, *, reuse_solved: bool
    ) -> None:
        self.selection, self._reuse_solved = selection, reuse_solved
        self.usable: dict[str, Record] = {}
        self._alike: dict[str, list[Record]] = {}
        method = split.cases[0].default.method
        instances = [case.default.instance_id for case in split.cases]
        held_out = set(instances[split.search_cases :]) if rerun == HELD_OUT else set()
        records = {r.result_id: r for r in on_instances(selection.store, set(instances))}
        own = {record.run_id: record for record in records.values() if record.method == method}
        for run_id, results in selection.store.results(own).items():
            selection.decide(
                own[run_id], results, "all" if own[run_id].instance_id in held_out else rerun
            )
        for result in selection.taken.values():
            if result.result_id in records:  # unless another sweep has only just stored it
                self.add(records[result.result_id])
        self.witnesses = [
            record
            for record in records.values()
            if record.family_version == describe_code(record.problem, method)[FAMILY_VERSION]
        ]

    def add(self, record: Record) -> None:
        self.usable[record.run_id] = record
        self._alike.setdefault(without_time(record.config), []).append(record)

    def rule_out(self, tuning: Tuning) -> bool:
        """Whether the search has scores of other code, which also chose its trials."""
        selection = self.selection
        stale = tuning.run_ids().intersection(selection.stale).difference(self.usable)
        is_other = tuning.versions != sorted(selection.versions.values())
        return not selection.keep_stale and (is_other or bool(stale))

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
