"""JSON documents that change. Each revision is a new file, which says which ones it follows.

So two writers, or two copies of a store, never overwrite each other. Each leaves a revision that no
other follows, and the reader joins these *heads*.
"""

import contextlib
import hashlib
import json
import re
import secrets
import time
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from coverlab.core.errors import InputError
from coverlab.runner.store.files import (
    SCRATCH,
    Change,
    file_size,
    list_folder,
    read_file,
    writing_to,
)

# KEY.TIME.WRITER.CRC32.json. Formats 1 to 3 have KEY.json, and an upgrade gives it the time 0.
_NAME = re.compile(r"([0-9a-f-]+)(?:\.(\d+)\.(\w+)\.(\w+))?\.json")
_FOLLOWS = "follows"
_MOST_EMPTY = 200


class Revision(NamedTuple):
    """`history` has the time of the last revision by each writer that this one includes."""

    path: Path
    content: Mapping[str, Any]
    history: Mapping[str, int]
    is_old: bool


class _File(NamedTuple):
    time: int
    writer: str
    checksum: str
    name: str


class Revisions:
    """`advice` says what to do about a damaged file."""

    def __init__(self, folder: Path, advice: str) -> None:
        self._folder, self._scratch, self._advice = folder, folder.parent / SCRATCH, advice
        self._writer = secrets.token_hex(6)
        self._listed: tuple[list[str], dict[str, list[_File]]] = [], {}
        self._known: dict[str, tuple[list[_File], list[Revision]]] = {}

    def documents(self) -> list[str]:
        return sorted(self._files())

    def heads(self, key: str) -> list[Revision]:
        """The oldest first. It is the same list for as long as nothing changes."""
        while True:
            files = self._files().get(key, [])
            if key in self._known and self._known[key][0] == files:
                return self._known[key][1]
            try:
                heads = self._read(files)
            except (InputError, FileNotFoundError):
                if self._files().get(key, []) == files:
                    raise
                continue  # a newer revision has come meanwhile
            self._known[key] = files, heads
            return heads

    def write(self, key: str, content: Mapping[str, Any], follows: Sequence[Revision]) -> None:
        history: dict[str, int] = {}
        for writer, when in (each for head in follows for each in head.history.items()):
            history[writer] = max(when, history.get(writer, 0))
        now = max(time.time_ns() // 10**6, max(history.values(), default=0) + 1)
        data = json.dumps({**content, _FOLLOWS: history}, default=str).encode()
        name = f"{key}.{now}.{self._writer}.{zlib.crc32(data):08x}.json"
        outdated = [f for f in self._files().get(key, ()) if 0 < f.time <= history.get(f.writer, 0)]
        with Change(self._scratch) as change:
            change.write(self._folder / name, data)
            for file in outdated:
                path = self._folder / file.name
                if file.writer != self._writer and file_size(path):
                    change.write(path, b"")  # git would take a deletion for a rename
                elif file.writer == self._writer or len(outdated) > _MOST_EMPTY:
                    change.delete(path)

    def delete(self, key: str) -> None:
        with Change(self._scratch) as change:
            for file in self._files().get(key, ()):
                change.delete(self._folder / file.name)

    def upgrade(self) -> None:
        """Gives old files names by their content, so that no other store's can replace them."""
        for key, files in self._files().items():
            path = self._folder / f"{key}.json"
            if any(file.name == path.name for file in files):
                with writing_to(path), contextlib.suppress(FileNotFoundError):
                    data = read_file(path)
                    name = f"{key}.0.{_author(data)}.{zlib.crc32(data):08x}.json"
                    path.replace(self._folder / name)

    def damaged(self, path: Path) -> InputError:
        key = path.name.partition(".")[0]
        return InputError(
            f"{path} is damaged. Restore it, or delete the files {key}.* there. {self._advice}"
        )

    def _files(self) -> dict[str, list[_File]]:
        names = list(list_folder(self._folder))
        if names == self._listed[0]:
            return self._listed[1]
        files: dict[str, list[_File]] = {}
        for found in filter(None, map(_NAME.fullmatch, names)):
            key, when, writer, checksum = found.groups("")
            files.setdefault(key, []).append(_File(int(when or 0), writer, checksum, found[0]))
        self._listed = names, {key: sorted(own) for key, own in files.items()}
        return self._listed[1]

    def _read(self, files: Sequence[_File]) -> list[Revision]:
        heads: list[Revision] = []
        for file in reversed(files):
            path = self._folder / file.name
            writer = file.writer or _author(read_file(path))
            if any(file.time <= head.history.get(writer, -1) for head in heads):
                continue
            data = read_file(path)
            try:
                if file.checksum not in ("", f"{zlib.crc32(data):08x}"):
                    raise self.damaged(path)
                content = json.loads(data)
                history = content.pop(_FOLLOWS, {}) | {writer: file.time}
            except (ValueError, TypeError, AttributeError):
                raise self.damaged(path) from None
            heads.insert(0, Revision(path, content, history, not file.time))
        return heads


def _author(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
