"""What keys, their values, versions and input files are called in a report."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, files_of, flatten
from coverlab.runner.report.runs import TAG, Choice, value_text
from coverlab.runner.statistics import grouped

_MOST_LISTED = 24
_HASH_DIGITS = 6
_HASHED = re.compile(rf"(.*) #[0-9a-f]{{{_HASH_DIGITS}}}", re.DOTALL)


def short_version(version: str) -> str:
    return version[:8] or "unknown"


def joined(texts: Sequence[str]) -> str:
    """As in "a, b and c". A long list keeps its start and its end."""
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:6])}, ..., {texts[-1]} ({len(texts):,} in all)"
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


class Names:
    """Short names for keys and their values, unless the layout's `labels` has others."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self.labels = labels

    def key(self, key: str) -> str:
        short = key.partition(".")[2] if key.startswith(("problem.", "method.")) else key
        return self.labels.get(key, short.replace("metrics.", ""))

    def value(self, value: Any) -> str:
        return self.labels.get(value, value) if isinstance(value, str) else value_text(value)

    def setting(self, key: str, value: Any) -> str:
        """A text speaks for itself, and a number needs its key."""
        shown = self.value(value)
        return shown if isinstance(value, str) else f"{self.key(key)} = {shown}"

    def group(self, keys: Sequence[str], values: Choice) -> str:
        known = {key: value for key, value in zip(keys, values, strict=True) if value is not None}
        tag = known.pop(TAG, "")
        plain = ", ".join(map(value_text, known.values()))
        name = self.labels.get(plain) or ", ".join(self.setting(*pair) for pair in known.items())
        return f"{name} ({tag})" if name and tag else name or tag


class InputNames:
    """Tells apart input files of one name and different content, by the start of their hash.

    `labels` are by run id, and may already name a file with its folder.
    """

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
                f"{name} #{sha256[:_HASH_DIGITS]}" if (key, name) in self._shared else name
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
