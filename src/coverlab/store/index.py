"""Which file holds each row. It is kept in memory only, so it can never disagree with the files."""

from collections.abc import Collection, Iterable, Mapping

from coverlab.errors import InputError
from coverlab.record import run_of
from coverlab.store.parquet_files import ParquetFiles, Version, file_version

_PART = "part-"


def is_old_name(name: str) -> bool:
    return not name.startswith(_PART)


def part_after(name: str | None) -> str:
    return f"{_PART}{int(name.removeprefix(_PART)) + 1 if name else 0:08}"


class Index:
    """Each file's ids are read once, and again only when that file has changed."""

    def __init__(self, files: ParquetFiles, key: str) -> None:
        self._files, self._key = files, key
        self._versions: dict[str, Version] = {}
        self._ids: dict[str, list[str]] = {}
        self._damaged: dict[str, str] = {}
        self._where: dict[str, str] = {}
        self._of_run: dict[str, set[str]] = {}
        self._folder: Version = None
        self.last_part: str | None = None

    def locate(self, run_ids: Collection[str] | None) -> dict[str, list[str]]:
        """The ids that each file holds, of the given runs or of all, in the files' order."""
        self._refresh()
        found: dict[str, list[str]] = {}
        for run_id in self._where if run_ids is None else dict.fromkeys(run_ids):
            if name := self._where.get(run_id):
                found.setdefault(name, []).append(run_id)
            else:
                self._refuse_damaged(run_id)
        if run_ids is None:
            self._refuse_damaged(None)
        return dict(sorted(found.items()))

    def by_file(self) -> dict[str, list[str]]:
        """With every copy of a row, where `locate` has one."""
        self._refresh()
        return {name: ids for name, ids in self._ids.items() if name not in self._damaged}

    def of_runs(self, run_ids: Iterable[str]) -> list[str]:
        """For rows that go by the result's id: those of these runs. Some may be gone."""
        self._refresh()
        self._refuse_damaged(None)
        return [each for run_id in run_ids for each in self._of_run.get(run_id, ())]

    def copies(self, run_ids: set[str]) -> dict[str, set[str]]:
        """Every file with one of the runs. Copying a store over another can put a run in two."""
        self.locate(run_ids)
        found = {name: run_ids.intersection(ids) for name, ids in self._ids.items()}
        return {name: ids for name, ids in found.items() if ids}

    def written(self, name: str, run_ids: list[str]) -> None:
        """Tells of the caller's own write. It has held the store's lock since `locate`."""
        self._learn({name: run_ids})
        self._versions[name] = file_version(self._files.path(name))
        self._folder = file_version(self._files.folder)

    def _refresh(self) -> None:
        folder = file_version(self._files.folder)
        # A folder's time is coarse, so the two files that new runs go to are checked as well.
        growing = filter(None, [self.last_part, part_after(self.last_part)])
        if folder == self._folder and not self._damaged and not self._changed(growing):
            return
        read: dict[str, list[str] | None] = {}
        changed = self._changed({*self._files.names(), *self._versions})
        damaged = {}
        for name in {*changed, *self._damaged}:
            try:
                ids = self._files.read(name, [self._key])[self._key].to_pylist()
            except InputError as error:
                ids, damaged[name] = [], str(error)
            read[name] = ids if self._files.path(name).exists() else None
        self._learn(read)
        self._damaged = damaged
        self._versions |= changed
        self._folder = folder

    def _changed(self, names: Iterable[str]) -> dict[str, Version]:
        now = {name: file_version(self._files.path(name)) for name in names}
        return {
            name: version for name, version in now.items() if version != self._versions.get(name)
        }

    def _learn(self, files: Mapping[str, list[str] | None]) -> None:
        """None stands for a file that is gone. Of two files with one run, the later counts.

        `_ids` changes last, so that an update which Ctrl-C interrupts is made again in full.
        """
        known = {name: ids for name, ids in {**self._ids, **files}.items() if ids is not None}
        grown = all(set(self._ids.get(name, ())) <= set(ids or ()) for name, ids in files.items())
        where = self._where if grown else {}
        for name in files if grown else known:
            where.update((i, name) for i in known.get(name, ()) if where.get(i, "") < name)
        if self._key != "run_id":
            for each in (each for ids in files.values() for each in ids or ()):
                self._of_run.setdefault(run_of(each), set()).add(each)
        self._where = where
        self.last_part = max((name for name in known if not is_old_name(name)), default=None)
        self._ids = known

    def _refuse_damaged(self, run_id: str | None) -> None:
        """A run that was not found may be in a file that cannot be read."""
        for name, message in self._damaged.items():
            if run_id is None or not is_old_name(name) or run_id.startswith(name):
                raise InputError(message)
