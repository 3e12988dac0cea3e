"""Tells apart input files that have one name and different content, by the start of their hash."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coverlab.record import Record
from coverlab.sweep.spec import Labels

_DIGITS = 6
_HASHED = re.compile(rf"(.*) #[0-9a-f]{{{_DIGITS}}}", re.DOTALL)


class InputNames:
    """`labels` are by run id, and may already name a file with its folder."""

    def __init__(self, records: Sequence[Record], labels: Mapping[str, Labels]) -> None:
        self._labels = labels
        contents: dict[tuple[str, str], set[str]] = {}
        for record in records:
            for key, value in _file_keys(record.config):
                for name, sha256 in self._files(record.run_id, key, value):
                    contents.setdefault((key, name), set()).add(sha256)
        self._shared = {at: len(own) for at, own in contents.items() if len(own) > 1}

    def labels(self, run_id: str, config: Mapping[str, Any]) -> dict[str, Any]:
        """The run's labels, and under a file's key the name with a hash if it needs one."""
        labels: dict[str, Any] = dict(self._labels.get(run_id, {}))
        for key, value in _file_keys(config) if self._shared else ():
            names = [
                f"{name} #{sha256[:_DIGITS]}" if (key, name) in self._shared else name
                for name, sha256 in self._files(run_id, key, value)
            ]
            labels[key] = names if isinstance(value, list) else names[0]
        return labels

    def warnings(self) -> list[str]:
        return [
            f"The runs read {files} different files named {name}. They are kept apart by the "
            "start of their SHA-256 hash. If the file was corrected, run the sweep again: the "
            "experiment then keeps only the runs on the present file."
            for name, files in {name: files for (_, name), files in self._shared.items()}.items()
        ]

    def _files(self, run_id: str, key: str, value: Any) -> list[tuple[str, str]]:
        if isinstance(value, list):
            return [(file["file"], file["sha256"]) for file in value]
        return [(self._labels.get(run_id, {}).get(key, value["file"]), value["sha256"])]


def without_hash(value: Any) -> Any:
    """A key's value as the user wrote it."""
    if isinstance(value, list):
        return list(map(without_hash, value))
    found = _HASHED.fullmatch(value) if isinstance(value, str) else None
    return found[1] if found else value


def _file_keys(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted keys that hold a file or a list of files, with their values."""
    for key, value in config.items():
        if isinstance(value, dict):
            if _is_file(value):
                yield prefix + key, value
            else:
                yield from _file_keys(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(map(_is_file, value)):
            yield prefix + key, value


def _is_file(value: Any) -> bool:
    return isinstance(value, dict) and "sha256" in value and "file" in value
