"""What passes between a supervisor and its solver process.

The supervisor sends a `Request`. The process sends each `Step` of the run as it happens, and at
the end the record.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from coverlab.core.context import TracePoint
from coverlab.core.placement import Placement
from coverlab.inputs.files import InputFile
from coverlab.plugins.loading import plugin_files, using_plugins
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.solver.records import Attempt, Measures

if TYPE_CHECKING:  # the solver process emits no events, and starts sooner without them
    from coverlab.runner.events import Stage


@dataclass(frozen=True)
class Job:
    """A run as plain data, with its files by content. Only code of that `version` may run it."""

    config: Mapping[str, Any]
    files: Mapping[str, bytes]
    plugins: Sequence[InputFile]
    version: str | None = None

    @classmethod
    def of(cls, spec: RunSpec) -> Self:
        return cls(spec.config, {file.sha256: file.data for file in spec.files()}, plugin_files())

    @contextmanager
    def opened(self) -> Iterator[RunSpec]:
        with using_plugins(self.plugins):
            yield RunSpec.from_config(self.config, self.files)


class Request(NamedTuple):
    """Run the job, or only judge an `attempt` that an earlier process did not survive."""

    job: Job
    attempt: Attempt | None = None


class StageChange(NamedTuple):
    """While a kernel is compiled, the run goes back from solving to building."""

    stage: "Stage"
    measures: Measures


class Improvement(NamedTuple):
    """A better objective or bound. `placement` may be left out if it has not changed."""

    point: TracePoint
    placement: Placement | None
    measures: Measures


Step = StageChange | Improvement
