"""Which runs each experiment has had, so that a run which is gone is not taken for one to come.

Each command appends to a file with a name of its own, so even copying one store over another
leaves both accounts. A line is written after its run, so a crash can only understate.
"""

import re
import secrets
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from coverlab.errors import StoreError
from coverlab.store.atomic import write_atomically
from coverlab.store.experiments import Listing, name_hash

_RUN_ID = re.compile(r"^[0-9a-f]{16}$", re.MULTILINE)
_ADVICE = (
    "Copying one store over another loses runs: join stores with `coverlab merge`. "
    "Running the sweep again computes what is missing."
)


class Ledger:
    def __init__(self, store: Path, experiment: str) -> None:
        self._folder, self._stem = store / "ledger", name_hash(experiment)
        self._own = self._folder / f"{self._stem}-{secrets.token_hex(6)}.txt"

    def read(self) -> set[str] | None:
        """None for an experiment that has no ledger, as those of the first release."""
        files = self._files()
        return {run_id for path in files for run_id in _ids(path)} if files else None

    def catch_up(self, run_ids: Collection[str]) -> None:
        """Adds those that it lacks. The ledger then exists, even if there are none."""
        known = self.read()
        if (new := sorted(set(run_ids) - (known or set()))) or known is None:
            self.add(*new)

    def add(self, *run_ids: str) -> None:
        try:
            self._folder.mkdir(exist_ok=True)
            with self._own.open("a") as file:
                file.writelines(f"{run_id}\n" for run_id in run_ids)
        except OSError as error:
            raise StoreError(
                f"Cannot write {self._own}: {error.strerror}. What finished earlier is safe."
            ) from None

    def strike(self, run_ids: Collection[str], scratch: Path) -> None:
        """For runs that are removed on purpose. The caller holds the store's lock."""
        for path in self._files():
            if (ids := set(_ids(path))) & set(run_ids):
                text = "".join(f"{run_id}\n" for run_id in sorted(ids.difference(run_ids)))
                write_atomically(path, text.encode(), scratch)

    def delete(self) -> None:
        for path in self._files():
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"{self._stem}-*.txt"))


def missing_notices(
    accounts: Sequence[tuple[Listing, set[str] | None]], stored: Collection[str]
) -> Iterator[str]:
    """`accounts` pairs each experiment with its ledger, read before `stored` was."""
    for listing, had in accounts:
        missing = set(listing.run_ids if had is None else had).difference(stored)
        if not missing:
            continue
        total = len((had or set()).union(listing.run_ids))
        share = f"{len(missing):,} of the {total:,} runs of {listing.name!r}"
        if had is None:
            yield (
                f"{share} are missing from the store: either its sweep did not finish, or they "
                f"are gone. {_ADVICE}"
            )
        else:
            yield f"{share} were stored and are now gone. {_ADVICE}"


def _ids(path: Path) -> list[str]:
    try:
        return _RUN_ID.findall(path.read_text(errors="replace"))
    except FileNotFoundError:  # its experiment is being removed
        return []
