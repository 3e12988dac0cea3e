"""Tells apart input files that have one name and different content, by the start of their hash."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, files_of, flatten
from coverlab.runner.report.runs import grouped

_DIGITS = 6
_HASHED = re.compile(rf"(.*) #[0-9a-f]{{{_DIGITS}}}", re.DOTALL)


class InputNames:
    """`labels` are by run id, and may already name a file with its folder."""

    def __init__(self, records: Sequence[Record], labels: Mapping[str, Labels]) -> None:
        self._labels = labels
        contents: dict[tuple[str, str], set[str]] = {}
        for record in records:
            for key, name, sha256 in self._files(record.run_id, record.config):
                contents.setdefault((key, name), set()).add(sha256)
        self._shared = {at: len(own) for at, own in contents.items() if len(own) > 1}

    def labels(self, run_id: str, config: Mapping[str, Any]) -> dict[str, Any]:
        """The run's labels, and under a file's key the name with a hash if it needs one."""
        labels: dict[str, Any] = dict(self._labels.get(run_id, {}))
        files = self._files(run_id, config) if self._shared else []
        for key, own in grouped(files, lambda file: file[0]).items():
            names = [
                f"{name} #{sha256[:_DIGITS]}" if (key, name) in self._shared else name
                for _, name, sha256 in own
            ]
            labels[key] = names if isinstance(flatten(config).get(key), list) else names[0]
        return labels

    def warnings(self) -> list[str]:
        return [
            f"The runs read {files} different files named {name}. They are kept apart by the "
            "start of their SHA-256 hash. If one is a correction of the other, run the sweep again "
            "under a new --name, which then has only the runs on the present file."
            for name, files in {name: files for (_, name), files in self._shared.items()}.items()
        ]

    def _files(self, run_id: str, config: Mapping[str, Any]) -> list[tuple[str, str, str]]:
        labels = self._labels.get(run_id, {})
        files = list(files_of(config))
        counts = Counter(key for key, _, _ in files)
        return [(k, labels.get(k, name) if counts[k] == 1 else name, sha) for k, name, sha in files]


def without_hash(value: Any) -> Any:
    """A key's value as the user wrote it."""
    if isinstance(value, list):
        return list(map(without_hash, value))
    found = _HASHED.fullmatch(value) if isinstance(value, str) else None
    return found[1] if found else value
