"""Which runs each experiment has had, so that a run which is gone is not taken for one to come.

Each command appends to a file with a name of its own, so even copying one store over another
leaves both accounts. A line is written after its run, so a crash can only understate.
"""

import re
import secrets
from collections.abc import Collection, Iterator, Sequence
from collections.abc import Set as AbstractSet
from pathlib import Path
from typing import NamedTuple

from coverlab.runner.store.atomic import writing_to
from coverlab.runner.store.experiments import Listing, name_hash

_LINE = re.compile(r"^\??[0-9a-f]{16}$", re.MULTILINE)


class Account(NamedTuple):
    """`had` were stored. `unknown` were listed before there was a ledger, and may have been."""

    had: AbstractSet[str] = frozenset()
    unknown: AbstractSet[str] = frozenset()


class Ledger:
    def __init__(self, store: Path, experiment: str) -> None:
        self._folder, self._stem = store / "ledger", name_hash(experiment)
        self._own = self._folder / f"{self._stem}-{secrets.token_hex(6)}.txt"

    def account(self, listed: Collection[str] = ()) -> Account:
        """`listed` counts only if there is no ledger, as in a store of the first release."""
        if not (files := self._files()):
            return Account(unknown=set(listed))
        lines = {line for path in files for line in _lines(path)}
        had = {line for line in lines if not line.startswith("?")}
        return Account(had, {line[1:] for line in lines - had} - had)

    def catch_up(self, had: Collection[str], unknown: Collection[str] = ()) -> None:
        """Adds those that it lacks. The ledger then exists, even if there are none."""
        old = self.account()
        lines = sorted(set(had) - old.had)
        lines += sorted(f"?{run_id}" for run_id in set(unknown).difference(had, *old))
        if lines or not self._files():
            self.add(*lines)

    def add(self, *run_ids: str) -> None:
        with writing_to(self._own):
            self._folder.mkdir(exist_ok=True)
            with self._own.open("a") as file:
                file.writelines(f"{run_id}\n" for run_id in run_ids)

    def strike(self, run_ids: AbstractSet[str]) -> None:
        """For runs that are removed on purpose."""
        files = {path: _lines(path) for path in self._files()}
        struck = [path for path, lines in files.items() if any(i[-16:] in run_ids for i in lines)]
        if struck:
            self.add(
                *(line for path in struck for line in files[path] if line[-16:] not in run_ids)
            )
        for path in struck:
            path.unlink(missing_ok=True)

    def delete(self) -> None:
        for path in self._files():
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"{self._stem}-*.txt"))


def missing_notices(
    accounts: Sequence[tuple[Listing, Account]], stored: AbstractSet[str]
) -> Iterator[str]:
    """The accounts were read before `stored` was."""
    for listing, (had, unknown) in accounts:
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
    if accounts and (strays := set(stored).difference(*(each.all_runs() for each, _ in accounts))):
        yield (
            f"No experiment lists {len(strays):,} of the stored runs. "
            "To list them, run their sweep again, or repeat a merge that did not finish."
        )


def _lines(path: Path) -> list[str]:
    try:
        return _LINE.findall(path.read_text(errors="replace"))
    except FileNotFoundError:  # its experiment is being removed
        return []
