"""Joins stores, and takes runs out of one."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from coverlab.core.errors import InputError, TrackingError
from coverlab.core.paths import PathLike
from coverlab.runner.store import Store
from coverlab.runner.store.merging import Merger, check_readable
from coverlab.runner.store.removal import Removal, carry_out_removal, plan_removal, using_reserve
from coverlab.runner.store.results import contradictions_of, read_records
from coverlab.runner.tracking.background import BackgroundMirror
from coverlab.runner.tracking.destination import Destination, chosen_destination
from coverlab.runner.tracking.freeing import free_artifacts
from coverlab.runner.tracking.location import DATABASE

_LOG = logging.getLogger("coverlab")


@dataclass(frozen=True)
class Merged:
    """What became of the sources' runs, each counted once.

    They were `added`, or `replaced` the row in `runs/`, or the store `kept` its own row, or had the
    `same`. `set_aside` counts the other result of each such pair, which is in `versions/`.
    """

    store: Path
    added: int
    replaced: int
    kept: int
    same: int
    set_aside: int
    experiments: Sequence[str]
    contradictions: Sequence[str]

    @property
    def ok(self) -> bool:
        """Whether no two runs contradict each other."""
        return not self.contradictions


def merge(*sources: PathLike | Sequence[PathLike], store: PathLike = "results") -> Merged:
    """Merges stores into `store`, which is created if needed. The sources are not changed.

    Every result is kept, and no experiment mixes two versions of the code. Of two results of one
    run and version, the first is used unless it failed or is refuted.
    """
    target = Store(store)
    groups = ([each] if isinstance(each, str | os.PathLike) else each for each in sources)
    merger = Merger(target, _LOG.warning)
    for source in _opened([path for group in groups for path in group], target):
        merger.merge(source)
    for notice in target.missing_notices():
        _LOG.warning("%s", notice)
    names, disputes = sorted(merger.experiments), dict[str, str]()
    for name in names:
        records = read_records(target, name, placements=False)
        disputes |= {str(found): "" for found in contradictions_of(target, records)}
    disputes |= {str(f): " These are two results of the same run." for f in merger.contradictions}
    return Merged(
        target.path,
        **merger.counts(),
        set_aside=merger.set_aside,
        experiments=names,
        contradictions=list(map("".join, disputes.items())),
    )


def remove(
    reference: str, *, store: PathLike = "results", tracking_uri: str | None = None
) -> Removal:
    """Deletes a run (by its id) or an experiment (by its name), without asking for confirmation.

    An experiment's runs are kept if another experiment uses them. MLflow is updated to match.
    """
    return remove_if(lambda _: True, reference, store, tracking_uri)[0]


def remove_if(
    agrees: Callable[[Removal], bool], reference: str, path: PathLike, tracking_uri: str | None
) -> tuple[Removal, bool]:
    store, destination = Store.open(path), chosen_destination(tracking_uri)
    removal = plan_removal(store, reference)
    if store.is_in_git():
        _LOG.warning(
            "Git passes a removal on to other clones, even if their experiments use the runs."
        )
    if not agrees(removal):
        return removal, False
    changed = [] if removal.experiment else list(removal.unlisted)
    with using_reserve(store.path):
        free_artifacts(store, removal)  # first, since it makes room on a full disk
        carry_out_removal(store, reference, removal)
        if (store.path / DATABASE).exists():
            _update_mlflow(store, None, changed)
    if destination:
        _update_mlflow(store, destination, changed)
    return removal, True


def _update_mlflow(store: Store, destination: Destination | None, names: Sequence[str]) -> None:
    own = destination is None
    try:
        with BackgroundMirror(store, destination, names, _LOG.warning, only_remove=own) as mirror:
            mirror.finish()
    except TrackingError as error:
        _LOG.warning("%s The store was changed. Run `coverlab sync` later to update MLflow.", error)


def _opened(paths: Sequence[PathLike], target: Store) -> list[Store]:
    """Each source once. All are checked before anything is written."""
    sources, place = {}, target.path.resolve()
    for path in paths:
        source = Store(path)
        if not source.exists():
            raise InputError(f"There is no store in {path}: it has no store.json. Check the path.")
        if source.path.resolve() in place.parents:
            raise InputError(f"The store lies inside the source {path}. Give another --store.")
        check_readable(source)
        sources[source.path.resolve()] = source
    sources.pop(place, None)
    if not sources:
        raise InputError(
            "Give at least one source store other than the store that you are merging into."
        )
    return list(sources.values())
