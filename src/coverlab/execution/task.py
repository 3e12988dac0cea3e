"""What a Ray worker does with a run."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from coverlab.execution.job import Job
from coverlab.execution.supervisor import Supervisor
from coverlab.inputs.files import InputFile
from coverlab.record import Record


def run_task(config: Mapping[str, Any], plugins: Sequence[InputFile], *files: InputFile) -> Record:
    return _supervisor().run(Job(config, {file.sha256: file.data for file in files}, plugins))


@functools.cache
def _supervisor() -> Supervisor:
    """One for each worker, so that its process and that process's caches serve many runs."""
    return Supervisor()
