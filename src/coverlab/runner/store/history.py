"""Which runs each experiment has had, so that a run which is gone is not taken for one to come.

Each command appends to a file with a name of its own, so even copying one store over another
leaves both histories. A line is written after its run, so a crash can only understate.
"""

import re
import secrets
from collections.abc import Collection, Iterator, Sequence
from collections.abc import Set as AbstractSet
from pathlib import Path
from typing import NamedTuple

from coverlab.runner.store.files import writing_to
from coverlab.runner.store.listing import Listing, name_hash

_LINE = re.compile(r"^\??[0-9a-f]{16}$", re.MULTILINE)


class PastRuns(NamedTuple):
    """`had` were stored. `unknown` were listed before there was a history, and may have been."""

    had: AbstractSet[str] = frozenset()
    unknown: AbstractSet[str] = frozenset()


class RunHistory:
    """Of one experiment. Its files are in the folder `ledger`."""

    def __init__(self, store: Path, experiment: str) -> None:
        self._folder, self._stem = store / "ledger", name_hash(experiment)
        self._own = self._folder / f"{self._stem}-{secrets.token_hex(6)}.txt"

    def read(self, listed: Collection[str] = ()) -> PastRuns:
        """`listed` counts only if there is no history, as in a store of the first release."""
        if not (files := self._files()):
            return PastRuns(unknown=set(listed))
        lines = {line for path in files for line in _lines(path)}
        had = {line for line in lines if not line.startswith("?")}
        return PastRuns(had, {line[1:] for line in lines - had} - had)

    def catch_up(self, had: Collection[str], unknown: Collection[str] = ()) -> None:
        """Adds those that it lacks. The history then exists, even if there are none."""
        old = self.read()
        lines = sorted(set(had) - old.had)
        lines += sorted(f"?{run_id}" for run_id in set(unknown).difference(had, *old))
        if lines or not self._files():
            self.add(*lines)

    def add(self, *run_ids: str) -> None:
        with writing_to(self._own):
            self._folder.mkdir(exist_ok=True)
            with self._own.open("a") as file:
                file.writelines(f"{run_id}\n" for run_id in run_ids)

    def remove(self, run_ids: AbstractSet[str]) -> None:
        """For runs that are removed on purpose."""
        files = {path: _lines(path) for path in self._files()}
        affected = [path for path, lines in files.items() if any(i[-16:] in run_ids for i in lines)]
        if affected:
            self.add(
                *(line for path in affected for line in files[path] if line[-16:] not in run_ids)
            )
        for path in affected:
            path.unlink(missing_ok=True)

    def delete(self) -> None:
        for path in self._files():
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"{self._stem}-*.txt"))


def missing_notices(
    histories: Sequence[tuple[Listing, PastRuns]], stored: AbstractSet[str]
) -> Iterator[str]:
    """The histories were read before `stored` was."""
    for listing, (had, unknown) in histories:
        whole = f"of the {len(listing.run_ids):,} runs of {listing.name!r}"
        advice = "Merge a copy that has them, or run the sweep again to compute them."
        named = {run_id for run_id, hold in listing.holds.items() if hold.result_id}
        if gone := ((had | named) - stored) & listing.all_runs():
            yield f"{len(gone):,} {whole} were stored and are now gone. {advice}"
        if missing := unknown - stored:
            yield (
                f"{len(missing):,} {whole} are missing from the store: either its sweep did not "
                f"finish, or they are gone. {advice}"
            )
    if histories and (
        strays := set(stored).difference(*(each.all_runs() for each, _ in histories))
    ):
        yield (
            f"No experiment lists {len(strays):,} of the stored runs. "
            "To list them, run their sweep again, or repeat a merge that did not finish."
        )


def _lines(path: Path) -> list[str]:
    try:
        return _LINE.findall(path.read_text(errors="replace"))
    except FileNotFoundError:  # its experiment is being removed
        return []
