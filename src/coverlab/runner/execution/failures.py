"""Why a run, or one try of it, ended early. Code goes by the kind, and the message is for users."""

from enum import Enum, auto
from typing import NamedTuple

from coverlab.core.record import Status


class FailureKind(Enum):
    ERROR = auto()  # an exception, or anything else that a second try would meet again
    INTERRUPTED = auto()  # the sweep was stopped
    OVER_TIME = auto()  # the method ignored its time limit
    OVER_MEMORY = auto()  # the run took more than its limit, or than a whole node
    OUT_OF_MEMORY = auto()  # its machine ran out, which may be the fault of other programs
    WORKER_LOST = auto()  # the Ray worker died
    CRASH = auto()  # the solver process died, or Ray lost the task in some other way


_STATUSES: dict[FailureKind, Status] = {
    FailureKind.ERROR: "error",
    FailureKind.INTERRUPTED: "interrupted",
    FailureKind.OVER_TIME: "time_limit",
    FailureKind.OVER_MEMORY: "memory_limit",
    FailureKind.OUT_OF_MEMORY: "crashed",
    FailureKind.WORKER_LOST: "crashed",
    FailureKind.CRASH: "crashed",
}


class Failure(NamedTuple):
    kind: FailureKind
    message: str

    @property
    def status(self) -> Status:
        return _STATUSES[self.kind]


def one_line(error: BaseException) -> str:
    """An exception as the cause within a sentence."""
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:300].rstrip(".: ")
