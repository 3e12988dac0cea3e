"""A run as it travels to another process or machine: plain data, with files by content."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from coverlab.inputs.files import InputFile
from coverlab.plugins.loading import plugin_files, using_plugins
from coverlab.runner.config.spec import RunSpec


@dataclass(frozen=True)
class Job:
    """A process whose code is not of that `version` does not run it."""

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
