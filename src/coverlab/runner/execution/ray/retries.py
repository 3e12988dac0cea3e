"""Whether and how a run is tried again, and what its lost tries leave behind."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.failures import Failure, FailureKind
from coverlab.runner.execution.ray.client import Needs, Node
from coverlab.runner.execution.ray.worker import IDLE_SECONDS, Checkpoint
from coverlab.runner.execution.solver.memory import in_units
from coverlab.runner.execution.solver.records import Attempt, failed_record

_TRIES = 3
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
_FROM_EARLIER_TRY = "A run's placement is from an earlier attempt that did not finish."


@dataclass(frozen=True)
class EndedTry:
    """How one try ended, on a `node` of which it had reserved `cores`.

    Its worker gave a `record`, or else was lost for some `cause` and may have left a `checkpoint`.
    `size_in_shortage` is its memory, if it had warned that its node was nearly full.
    """

    node: Node | None
    cores: int
    failure: FailureKind | None
    record: Record | None = None
    cause: str = ""
    checkpoint: Checkpoint | None = None
    size_in_shortage: int | None = None

    @property
    def has_result(self) -> bool:
        """Whether the run came to an end that another try would not change."""
        return self.record is not None and self.record.status != "crashed"

    @property
    def short_of_memory(self) -> bool:
        return self.failure is FailureKind.OUT_OF_MEMORY or self.size_in_shortage is not None


class Run:
    """A run on its way through the scheduler. `nodes` are always the live ones, by id."""

    def __init__(self, spec: RunSpec) -> None:
        self.spec = spec
        # The CPUs that it reserves. It uses one: the others keep neighbours away.
        self.cores = 1
        self.not_before = 0.0
        # The nodes that could not start it, and why.
        self.refusals: dict[str, str] = {}
        # How it ended, while the placement in its checkpoint is being evaluated.
        self.ended: Record | None = None
        self._losses = self._crashes = self._kills = self._kills_alone = self._checks = 0
        self._least_node_memory = 0.0
        # The best placement of all tries, as the method claimed it and as the evaluator found it.
        self._checkpoint: Checkpoint | None = None
        self._verified: Record | None = None

    @property
    def retried(self) -> bool:
        return bool(self._crashes or self._kills or self._losses)

    @property
    def given_up(self) -> bool:
        return self._losses >= MOST_LOSSES

    @property
    def attempt_to_judge(self) -> Attempt | None:
        """What the next try is to evaluate, if the run itself is over."""
        return self._checkpoint.attempt if self.ended and self._checkpoint else None

    def needs(self, nodes: Mapping[str, Node]) -> Needs:
        """No more than some node offers, since Ray would leave the rest pending in silence."""
        fit = self._fit(nodes)
        cores = min(self.cores, max((node.cores for node in fit.values()), default=self.cores))
        small = nodes.keys() - fit.keys() if fit and self._least_node_memory else ()
        return Needs(cores, self.spec.limits.memory, tuple(sorted({*self.refusals, *small})))

    def pause(self, periods: int = 1) -> None:
        self.not_before = time.monotonic() + periods * _PAUSE_SECONDS

    def keep(self, found: Checkpoint | Record | None) -> None:
        """Remembers its placement, if that is the best so far."""
        if isinstance(found, Record):
            if self._better(found, self._verified):
                self._verified = found
        elif found and not self._better(self._checkpoint, found):
            self._checkpoint = found

    def settle(
        self, ended: EndedTry, nodes: Mapping[str, Node], *, node_lost: bool
    ) -> Record | None:
        """The run's final record, or None if it needs another try or has been `given_up`."""
        if self.ended is None:
            last = self._conclusion(ended, nodes, node_lost=node_lost)
            return self._unless_unchecked(last) if last else None
        if node_lost and ended.size_in_shortage is None:
            self._losses += 1
            return self.best(self.ended) if self.given_up else None
        if verdict := ended.record:
            self.keep(verdict)
            return verdict if verdict.status == "invalid" else self.best(self.ended)
        return self._unless_unchecked(self.ended)

    def best(self, last: Record) -> Record:
        """The last try's status, with the best verified placement of any try."""
        earlier = self._verified
        if earlier is None or last.status in _CONCLUSIVE or not self._better(earlier, last):
            return last
        return replace(
            earlier,
            status=last.status,
            error=last.error,
            peak_memory=last.peak_memory or earlier.peak_memory,
            log=earlier.log or last.log,
            notes=list(earlier.notes) if last.failed else [*earlier.notes, _FROM_EARLIER_TRY],
        )

    def _conclusion(
        self, ended: EndedTry, nodes: Mapping[str, Node], *, node_lost: bool
    ) -> Record | None:
        """How the run ends, or None if it gets another try."""
        if ended.has_result:
            return ended.record
        found = ended.record or ended.checkpoint
        self.keep(found)
        if node_lost:
            return self._after_lost_node(ended, nodes)
        if ended.short_of_memory:
            peak = max(ended.size_in_shortage or 0, (found.peak_memory or 0) if found else 0)
            return self._after_memory_kill(ended, nodes, peak)
        return self._after_crash(ended)

    def _after_lost_node(self, ended: EndedTry, nodes: Mapping[str, Node]) -> Record | None:
        """That counts against the run only if it had filled the node."""
        node, size = ended.node, ended.size_in_shortage
        if node and size is not None and (ended.cores < node.cores or size > _SMALL_RUN):
            return self._after_memory_kill(ended, nodes, size)
        self._losses += 1
        if node and self._losses >= _SUSPICIOUS_LOSSES:
            self._widen(ended.cores, node)
        return None

    def _after_memory_kill(
        self, ended: EndedTry, nodes: Mapping[str, Node], peak: int
    ) -> Record | None:
        """A full node alone says nothing about the run, so it ends only if no try can do better."""
        self._kills += 1
        fit = self._fit(nodes).values()
        node = ended.node or max(fit, key=lambda other: other.cores, default=Node("its node", 1, 0))
        if ended.cores < node.cores:
            self._widen(ended.cores, node)
            return None
        if any(other.memory > _CLEARLY_LARGER * node.memory for other in fit):
            self._least_node_memory = _CLEARLY_LARGER * node.memory
            return None
        self._kills_alone += 1
        self.pause(self._kills_alone)
        if peak > _SMALL_RUN and self._kills_alone > 1:
            failure = Failure(
                FailureKind.OVER_MEMORY,
                f"It had {node.host} to itself, and used up its memory at {in_units(peak)}.",
            )
        elif self._kills_alone >= _TRIES:
            failure = Failure(
                FailureKind.OUT_OF_MEMORY,
                f"Other programs left too little memory on {node.host}, even for this run alone. "
                f"It was tried {self._kills} times. Free some memory, then use --rerun failed.",
            )
        else:
            return None
        return replace(failed_record(self.spec, failure), peak_memory=peak or None)

    def _after_crash(self, ended: EndedTry) -> Record | None:
        if ended.failure is FailureKind.WORKER_LOST and ended.node:
            self._widen(ended.cores, ended.node)  # the kernel may have killed it for memory
        self._crashes += 1
        if self._crashes < _TRIES:
            return None
        lost = Failure(FailureKind.WORKER_LOST, f"Its worker was lost ({ended.cause}).")
        crash = ended.record or failed_record(self.spec, lost)
        return replace(crash, error=f"{crash.error} It was tried {_TRIES} times.")

    def _unless_unchecked(self, last: Record) -> Record | None:
        """None if the checkpoint claims more than any record, and so goes to the evaluator."""
        self.pause(self._checks)
        self.ended, self._checks = last, self._checks + 1
        best = self.best(last)
        worthwhile = self._better(self._checkpoint, best) and last.status not in _CONCLUSIVE
        return None if worthwhile and self._checks < _TRIES else best

    def _widen(self, reserved: int, node: Node) -> None:
        self.cores = max(self.cores, min(_WIDENING * reserved, node.cores))

    def _fit(self, nodes: Mapping[str, Node]) -> dict[str, Node]:
        able = {
            id_: node
            for id_, node in nodes.items()
            if id_ not in self.refusals and node.memory >= (self.spec.limits.memory or 0)
        }
        return {id_: n for id_, n in able.items() if n.memory > self._least_node_memory} or able

    def _better(
        self, first: Checkpoint | Record | None, second: Checkpoint | Record | None
    ) -> bool:
        if first is None or first.objective is None:
            return False
        if second is None or second.objective is None:
            return True
        if get_problem(self.spec.problem).sense_of(self.spec.problem_params) == "min":
            return first.objective < second.objective
        return first.objective > second.objective
