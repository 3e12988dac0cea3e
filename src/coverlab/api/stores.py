"""Looks after a store: merges others into it, removes runs, and updates or serves its mirror."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from coverlab.core.errors import InputError, TrackingError
from coverlab.core.paths import PathLike
from coverlab.runner.contradictions import Contradiction
from coverlab.runner.store import Store
from coverlab.runner.store.merging import Merger, check_readable
from coverlab.runner.store.removal import Removal, carry_out_removal, plan_removal, using_reserve
from coverlab.runner.store.results import contradictions_of, read_records
from coverlab.runner.tracking.artifacts import free_artifacts
from coverlab.runner.tracking.background import BackgroundMirror, Stamp, synchronise
from coverlab.runner.tracking.destination import DATABASE, Destination, chosen_destination

_LOG = logging.getLogger("coverlab")


@dataclass(frozen=True)
class Merged:
    """What became of the sources' runs, each counted once.

    Attributes:
        store: The folder that they were merged into.
        added: How many were new to the store.
        replaced: How many took the place of a failed or outdated result in `runs/`.
        kept: How many went beside the store's own result, which stays in `runs/`.
        same: How many the store already had.
        set_aside: How many results went to `versions/`, as the other one of such a pair.
        experiments: The names that the sources' experiments have in the store.
        contradictions: A sentence for each claim that another run disproves.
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
    run and version, the first is used unless it failed or is refuted. It is safe to repeat a merge.

    Args:
        sources: The folders of the stores to copy from, or lists of them.
        store: The folder of the store to merge them into.

    Returns:
        The counts of runs that were `added`, `replaced` a failed or outdated result, were `kept`
        beside another result, or were the `same`. It also has the names of the `experiments`, any
        `contradictions` between runs, and `ok`, which says that there are none.

    Raises:
        InputError: If a source is not a readable store. Nothing has been written then.
    """
    target = Store(store)
    groups = ([each] if isinstance(each, str | os.PathLike) else each for each in sources)
    merger = Merger(target, _LOG.warning)
    for source in _opened([path for group in groups for path in group], target):
        merger.merge(source)
    for notice in target.missing_notices():
        _LOG.warning("%s", notice)
    names = sorted(merger.experiments)
    return Merged(
        target.path,
        **merger.counts(),
        set_aside=merger.set_aside,
        experiments=names,
        contradictions=_contradictions(target, names, merger.contradictions),
    )


def remove(
    reference: str, *, store: PathLike = "results", tracking_uri: str | None = None
) -> Removal:
    """Deletes a run or an experiment, without asking for confirmation.

    An experiment's runs are kept if another experiment uses them. MLflow is updated to match.

    Args:
        reference: An experiment's name, or a run's id. You can shorten an id to a unique prefix.
        store: The folder where results are kept.
        tracking_uri: An MLflow server to update, besides the database in the store. Default: the
            environment variable MLFLOW_TRACKING_URI.

    Returns:
        What was removed: the `experiment`, or None for one run, the `run_ids` that left the store,
        the `result_ids` that were deleted, and the ids of the runs that were `kept`.

    Raises:
        InputError: If there is no such run or experiment, or its sweep is running.
    """
    return remove_if(lambda _: True, reference, store, tracking_uri)[0]


def remove_if(
    agrees: Callable[[Removal], bool], reference: str, path: PathLike, tracking_uri: str | None
) -> tuple[Removal, bool]:
    """What a removal takes, and whether it was agreed to and done."""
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


def sync(experiment: str | None, store: PathLike, tracking_uri: str | None) -> int:
    """Brings MLflow up to date, and returns how many runs it wrote."""
    opened = Store.open(store)
    listings = opened.listings() if experiment is None else [opened.listing(experiment)]
    names = [listing.name for listing in listings]
    return synchronise(opened, chosen_destination(tracking_uri), names, _LOG.warning)


def serve_ui(
    experiment: str | None,
    store: PathLike,
    port: int | None,
    *,
    browser: bool,
    on_start: Callable[[], None],
    announce: Callable[[str], None],
) -> None:
    """Serves MLflow's UI until a signal comes. `announce` gets the URL that logs in."""
    from coverlab.runner.tracking.ui import listen, serve_store

    opened = Store.open(store)
    if experiment is not None:
        opened.listing(experiment)
    names = [listing.name for listing in opened.listings()]
    if not names:
        raise InputError(f"The store in {store} has no experiment yet. Run a sweep first.")
    with listen(port) as socket:
        on_start()
        if behind := [name for name in names if not Stamp(opened, name).holds()]:
            synchronise(opened, None, behind, _LOG.warning)
        serve_store(opened, socket, experiment, announce, browser=browser)


def _contradictions(
    store: Store, experiments: Sequence[str], within_runs: Sequence[Contradiction]
) -> list[str]:
    sentences = {}
    for name in experiments:
        for found in contradictions_of(store, read_records(store, name, placements=False)):
            sentences[str(found)] = str(found)
    for found in within_runs:
        sentences[str(found)] = f"{found} These are two results of the same run."
    return list(sentences.values())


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
