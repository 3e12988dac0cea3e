"""The experiments of a store. Copying one store over another joins them as a merge does."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from coverlab.runner.store.experiments import Listing, Result, name_hash
from coverlab.runner.store.joining import Joined, join
from coverlab.runner.store.ledger import Ledger
from coverlab.runner.store.revisions import Revision, Revisions
from coverlab.runner.store.versions import Versions

_COPY = "copy"


class Listings:
    """`on_split` gets an experiment's name, and that under which a copy has been kept apart."""

    def __init__(self, store: Versions, on_split: Callable[[str, str], None]) -> None:
        self._store, self._on_split = store, on_split
        self.revisions = Revisions(
            store.path / "experiments",
            "Running its experiment again then lists the runs, and computes none that is stored.",
        )
        self._known: dict[str, tuple[list[Revision], dict[str, Joined]]] = {}

    def find(self, name: str) -> Listing | None:
        """It is the same object for as long as the experiment does not change."""
        original, is_copy, _ = name.rpartition(f"@{_COPY}")
        apart = self._family(name_hash(original))[1] if is_copy else {}
        found = apart.get(name) or self._family(name_hash(name))[1].get(name)
        return found.listing if found else None

    def all(self) -> list[Listing]:
        names = {name for key in self.revisions.documents() for name in self._family(key)[1]}
        return list(filter(None, map(self.find, sorted(names))))

    def notices(self) -> Iterator[str]:
        for key in self.revisions.documents():
            for name, joined in self._family(key)[1].items():
                if joined.reason:
                    yield (
                        f"Two copies of the experiment {name.rpartition('@')[0]!r} differ in their "
                        f"{joined.reason}, so the later one is kept apart as {name!r}."
                    )

    def add(self, listing: Listing) -> None:
        heads, old = self._settled(listing.name)
        self._write(listing.merged_into(old) if old else listing, heads, old)

    def replace(self, listing: Listing) -> None:
        self._write(listing, *self._settled(listing.name))

    def delete(self, name: str) -> None:
        self._settled(name)
        self.revisions.delete(name_hash(name))

    def tidy(self, key: str) -> None:
        """Leaves one head, in the present format."""
        heads, family = self._family(key)
        if len(heads) > 1 or any(head.is_old for head in heads):
            own, *apart = family.values()
            for each in apart:
                Ledger(self._store.path, each.listing.name).catch_up(each.run_ids)
                self._write(each.listing, self.revisions.heads(name_hash(each.listing.name)), None)
                self._on_split(own.listing.name, each.listing.name)
            self._write(replace(own.listing, splits=own.listing.splits + len(apart)), heads, None)

    def _settled(self, name: str) -> tuple[list[Revision], Listing | None]:
        original, is_copy, _ = name.rpartition(f"@{_COPY}")
        for key in map(name_hash, [original, name] if is_copy else [name]):
            if len(self._family(key)[1]) > 1:
                self.tidy(key)
        heads, family = self._family(name_hash(name))
        return heads, family[name].listing if family else None

    def _write(self, listing: Listing, heads: list[Revision], old: Listing | None) -> None:
        if listing != old or len(heads) > 1:
            self.revisions.write(name_hash(listing.name), listing.to_json(), heads)

    def _family(self, key: str) -> tuple[list[Revision], dict[str, Joined]]:
        """The heads, and by name their experiment and any that have to be kept apart from it."""
        heads = self.revisions.heads(key)
        if key not in self._known or self._known[key][0] is not heads:
            self._known[key] = heads, self._joined([self._decode(h, heads) for h in heads])
        return self._known[key]

    def _joined(self, heads: list[Listing]) -> dict[str, Joined]:
        if len(heads) > 1:
            heads = [each.holding(self._store.held(each)) for each in heads]
            heads.sort(key=lambda each: -each.splits)  # one that has kept the name keeps it again
        family = {first.name: Joined(first, None, set()) for first in heads[:1]}

        def find(name: str) -> Listing | None:
            found = family.get(name) or self._family(name_hash(name))[1].get(name)
            return found.listing if found else None

        for theirs in heads[1:]:
            joined = join(self._store, theirs, _COPY, find)
            family[joined.listing.name] = joined
        return family

    def _decode(self, head: Revision, heads: list[Revision]) -> Listing:
        try:
            listing = Listing.from_json(head.content)
        except (ValueError, TypeError, AttributeError):
            raise self.revisions.damaged(head.path) from None
        if not head.is_old:
            return listing
        if len(heads) == 1:  # the ledger has what it lost if an old store was copied over this one
            lost = set(Ledger(self._store.path, listing.name).account().had) - listing.all_runs()
            listing = replace(listing, run_ids=[*listing.run_ids, *sorted(lost)])
        return listing.holding(
            self._old_results([i for i in listing.run_ids if i not in listing.holds])
        )

    def _old_results(self, run_ids: list[str]) -> dict[str, Result]:
        """An old listing names none, and a store that was copied over its own may have others."""
        found: dict[str, Result] = {}
        doubtful: dict[str, Result] = {}
        for run_id, results in self._store.results(run_ids).items():
            copies = self._store.index.copies(run_id)
            if old := [each for each in results if any(s.is_old for s in copies[each])]:
                found[run_id] = old[0]
            else:
                doubtful |= {each.result_id: each for each in results}
        records = self._store.records(doubtful, placements=False)
        made_by_old = {record.result_id for record in records if record.family_version is None}
        for result_id, result in doubtful.items():
            if result_id in made_by_old:
                found.setdefault(result.run_id, result)
        return found
