"""The input files and named options that have been edited between an experiment's commands."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from coverlab.core.record import Record
from coverlab.core.wording import count
from coverlab.runner.config.plan import Sources
from coverlab.runner.config.spec import files_of
from coverlab.runner.store.listing import Listing, Origin, at_other_places


def with_sources(listing: Listing, sources: Sources, store: Path) -> Listing:
    origins, store = [], store.resolve()
    for (key, path), sha256 in sources.files.items():
        # A link keeps its own name, so that pointing it at a corrected file counts as an edit.
        place = Path(path).absolute().parent.resolve() / Path(path).name
        origins.append(Origin(key, str(place), os.path.relpath(place, store), sha256))
    options = {name: sorted(hashes) for name, hashes in sources.options.items()}
    return replace(listing, origins=origins, options=options)


class Edits:
    """`records` are of the old runs that the new command does not ask for.

    `outdated` has the name of what has changed since each of those that are superseded.
    """

    def __init__(self, old: Listing, new: Listing, records: Iterable[Record]) -> None:
        elsewhere = at_other_places(old.origins, new.origins)
        present = (*new.origins, *(each for each in elsewhere if Path(each.path).exists()))
        self._valid = {(each.key, each.sha256) for each in present}
        self._files = {(o.key, o.sha256) for o in {*old.origins} - {*elsewhere}} - self._valid
        self._names = {(each.key, Path(each.path).name) for each in new.origins}
        # Formats 1 to 3 have no paths, and a study may have moved. Its one command still tells.
        self._is_repeat = json.dumps(old.sweeps, default=str) == json.dumps(new.sweeps, default=str)
        self._experiment, self._namesakes = new.name, set[str]()
        options = {
            n for n, now in new.options.items() if {*now}.isdisjoint(old.options.get(n, now))
        }
        self.outdated: dict[str, str] = {}
        for record in records:
            labels = map("=".join, old.labels.get(record.run_id, {}).items())
            if changed := [*options.intersection(labels), *self._changed_files(record)]:
                self.outdated[record.run_id] = min(changed)
        self.were_made = bool(self._files or options or self.outdated)

    def notices(self) -> Iterator[str]:
        for name, amount in Counter(self.outdated.values()).items():
            yield (
                f"{name} has changed, so the new runs supersede the {count(amount, 'run')} that "
                f"{self._experiment!r} had on its earlier content. Those stay in the store."
            )
        for name in sorted(self._namesakes.difference(self.outdated.values())):
            yield (
                f"{self._experiment!r} also has runs on another file named {name}. They are kept, "
                "since nothing shows that it is the same file. A new --name leaves them out."
            )

    def _changed_files(self, record: Record) -> Iterator[str]:
        for key, name, sha256 in files_of(record.config) if self._names else ():
            is_namesake = (key, name) in self._names and (key, sha256) not in self._valid
            if (key, sha256) in self._files or (is_namesake and self._is_repeat):
                yield name
            elif is_namesake:
                self._namesakes.add(name)
