"""What a run's lost tries leave behind, and whether and how it is tried again."""

import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from coverlab.core.record import Record, Status
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.checkpoint import Checkpoint
from coverlab.runner.execution.demand import Needs
from coverlab.runner.execution.memory import in_units
from coverlab.runner.execution.ray_calls import Node
from coverlab.runner.execution.run import Attempt, unjudged_record
from coverlab.runner.execution.task import IDLE_SECONDS

TRIES = 3
# A run that keeps losing its node may be what brings it down. It first gets fewer neighbours, and
# in the end is left for the next sweep, with no record.
_SUSPICIOUS_LOSSES, MOST_LOSSES = 3, 10
# Each retry has this many times fewer neighbours: 64 cores take three retries.
_WIDENING = 4
# The libraries alone take nearly this, so a node with less to spare has no room for any run.
_SMALL_RUN = 300 * 2**20
# Nodes of one kind report slightly different sizes.
_CLEARLY_LARGER = 1.25
# Another program's peak may pass meanwhile, and idle workers free their memory.
_PAUSE_SECONDS = IDLE_SECONDS + 1
_CONCLUSIVE = ("optimal", "infeasible", "invalid")


@dataclass
class Run:
    """A run on its way through the scheduler."""

    spec: RunSpec
    # The CPUs that it reserves. It uses one: the others keep neighbours away.
    cores: int = 1
    not_before: float = 0.0
    # The nodes that could not start it, and why.
    refusals: dict[str, str] = field(default_factory=dict)
    # How it ended, while the placement in its checkpoint is being evaluated.
    ended: Record | None = None
    losses: int = 0
    _crashes: int = 0
    _kills: int = 0
    _kills_alone: int = 0
    _checks: int = 0
    _least_node_memory: float = 0.0
    _checkpoint: Checkpoint | None = None
    _verified: Record | None = None
    _claim: float | None = None

    def needs(self, nodes: Mapping[str, Node]) -> Needs:
        """No more than some node offers, since Ray would leave the rest pending in silence."""
        fit = self._fit(nodes)
        cores = min(self.cores, max((node.cores for node in fit.values()), default=self.cores))
        small = nodes.keys() - fit.keys() if fit and self._least_node_memory else ()
        return Needs(cores, self.spec.limits.memory, tuple(sorted({*self.refusals, *small})))

    def named_arguments(self) -> dict[str, object]:
        """For `run_task`."""
        version = {"version": code_version(self.spec.problem, self.spec.method)}
        if self.ended and self._checkpoint:
            return {**version, "attempt": pickle.dumps(self._checkpoint.attempt)}
        return {**version, "retried": bool(self._crashes or self._kills or self.losses)}

    def failed(self, status: Status, reason: str) -> Record:
        return unjudged_record(self.spec, Attempt(failure=(status, reason)))

    def keep(self, found: Checkpoint | Record | None) -> None:
        """Remembers the best placement of all tries."""
        if isinstance(found, Record):
            if self._better(found.objective, self._verified.objective if self._verified else None):
                self._verified = found
        elif found and not self._better(self._claim, found.objective):
            self._checkpoint, self._claim = found, found.objective

    def crashed(self, crash: Record) -> Record | None:
        """Returns a record only when the tries are used up."""
        self._crashes += 1
        if self._crashes < TRIES:
            return None
        return replace(crash, error=f"{crash.error} It was tried {TRIES} times.")

    def widen(self, reserved: int, node: Node) -> None:
        self.cores = max(self.cores, min(_WIDENING * reserved, node.cores))

    def lost(
        self,
        reserved: int,
        node: Node | None,
        nodes: Mapping[str, Node],
        size_in_shortage: int | None,
    ) -> Record | None:
        """After the loss of its node, which counts against it only if it had filled that node."""
        full = size_in_shortage is not None
        if node and full and (reserved < node.cores or (size_in_shortage or 0) > _SMALL_RUN):
            return self.killed(reserved, node, nodes, size_in_shortage or 0)
        self.losses += 1
        if node and self.losses >= _SUSPICIOUS_LOSSES:
            self.widen(reserved, node)
        return None

    def pause(self) -> None:
        self.not_before = time.monotonic() + _PAUSE_SECONDS

    def killed(
        self, reserved: int, node: Node | None, nodes: Mapping[str, Node], peak: int
    ) -> Record | None:
        """After a kill for lack of memory on its node, which alone says nothing about the run.

        Returns a record only when no further try can do better.
        """
        self._kills += 1
        fit = self._fit(nodes).values()
        node = node or max(fit, key=lambda other: other.cores, default=Node("its node", 1, 0))
        if reserved < node.cores:
            self.widen(reserved, node)
            return None
        if any(other.memory > _CLEARLY_LARGER * node.memory for other in fit):
            self._least_node_memory = _CLEARLY_LARGER * node.memory
            return None
        self._kills_alone += 1
        self.not_before = time.monotonic() + _PAUSE_SECONDS * self._kills_alone
        if peak > _SMALL_RUN and self._kills_alone > 1:
            reason = f"It had {node.host} to itself, and used up its memory at {in_units(peak)}."
            return replace(self.failed("memory_limit", reason), peak_memory=peak)
        if self._kills_alone >= TRIES:
            reason = (
                f"Other programs left too little memory on {node.host}, even for this run alone. "
                f"It was tried {self._kills} times. Free some memory, then use --rerun failed."
            )
            return replace(self.failed("crashed", reason), peak_memory=peak or None)
        return None

    def must_check(self, last: Record) -> bool:
        """Whether to send the checkpoint to the evaluator, as it claims more than any record."""
        self.not_before = time.monotonic() + _PAUSE_SECONDS * self._checks
        self.ended, self._checks = last, self._checks + 1
        worthwhile = self._better(self._claim, self.best(last).objective)
        return worthwhile and last.status not in _CONCLUSIVE and self._checks < TRIES

    def best(self, last: Record) -> Record:
        """The last try's status, with the best verified placement of any try."""
        earlier = self._verified
        if (
            earlier is None
            or last.status in _CONCLUSIVE
            or not self._better(earlier.objective, last.objective)
        ):
            return last
        notes = (
            []
            if last.failed
            else ["A run's placement is from an earlier attempt that did not finish."]
        )
        return replace(
            earlier,
            status=last.status,
            error=last.error,
            peak_memory=last.peak_memory or earlier.peak_memory,
            log=earlier.log or last.log,
            notes=[*earlier.notes, *notes],
        )

    def _fit(self, nodes: Mapping[str, Node]) -> dict[str, Node]:
        able = {
            id_: node
            for id_, node in nodes.items()
            if id_ not in self.refusals and node.memory >= (self.spec.limits.memory or 0)
        }
        return {id_: n for id_, n in able.items() if n.memory > self._least_node_memory} or able

    def _better(self, first: float | None, second: float | None) -> bool:
        if first is None or second is None:
            return first is not None
        sense = get_problem(self.spec.problem).sense_of(self.spec.problem_params)
        return first < second if sense == "min" else first > second
