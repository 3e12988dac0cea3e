"""The instances that overrides, an experiment or the ids of stored runs stand for."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import Argument, ConfigDir, read_request
from coverlab.runner.config.spec import ID_LENGTH, Labels, RunSpec

_LOG = logging.getLogger("coverlab")
_RUN_ID = re.compile(f"[0-9a-fA-F]{{1,{ID_LENGTH}}}")


@dataclass(frozen=True)
class Instances:
    """`specs` has the first run of each distinct instance, and `labels` goes by their run ids."""

    specs: Sequence[RunSpec]
    labels: Mapping[str, Labels] = field(default_factory=dict)
    notices: Sequence[str] = ()


def instances(
    arguments: Sequence[Argument],
    store: PathLike = "results",
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Instances:
    """Call it within `plugged_in`. An experiment wins over a run id that is spelled the same."""
    words = [w for each in arguments for w in (each if isinstance(each, list | tuple) else [each])]
    ids = [word for word in words if isinstance(word, str) and _RUN_ID.fullmatch(word)]
    if not ids or (len(ids) == 1 and _is_experiment(ids[0], config_dir, config_name)):
        request = read_request(arguments, config_dir, config_name)
        plan = make_plan(request.experiment, request.overrides)
        return Instances(_distinct(plan.specs), plan.labels, plan.notices)
    if len(ids) < len(words):
        raise InputError(
            f"{ids[0]} is not an experiment, and a stored run takes no overrides. Give run ids "
            "alone, or an experiment and key=value, with no spaces around = or after commas."
        )
    return Instances(_distinct(_stored(prefix, store) for prefix in ids))


def one_instance(
    arguments: Sequence[Argument],
    store: PathLike = "results",
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> RunSpec:
    found = instances(arguments, store, config_dir, config_name)
    if len(found.specs) > 1:
        raise InputError(
            f"These overrides describe {len(found.specs):,} instances, but only one is allowed "
            "here. Give each key one value."
        )
    for notice in found.notices:
        _LOG.warning(notice)
    return found.specs[0]


def _is_experiment(name: str, config_dir: ConfigDir, config_name: PathLike | None) -> bool:
    folders = read_request([], config_dir, config_name).experiment.folders
    return bool(folders.find(f"experiment/{name}"))


def _stored(prefix: str, path: PathLike) -> RunSpec:
    from coverlab.runner.driver.logged_runs import rebuild_spec, stored_run
    from coverlab.runner.store import Store
    from coverlab.runner.store.store import full_id
    from coverlab.runner.store.unfinished import Unfinished

    store = Store(path)
    if not store.exists():
        raise InputError(
            f"There is no experiment {prefix!r}, and no store in {os.fspath(path)} to look for "
            "such a run. Give --store DIR."
        )
    finished, unfinished = store.run_ids(), Unfinished(store)
    run_id = full_id(prefix, finished | unfinished.run_ids())
    records = [
        *store.records([run_id], placements=False),
        *(() if run_id in finished else (each.record for each in unfinished.tries(run_id))),
    ]
    if not records:
        raise InputError(f"The saved state of the interrupted run {run_id} cannot be read.")
    return rebuild_spec(stored_run(store, records[0]))


def _distinct(specs: Iterable[RunSpec]) -> list[RunSpec]:
    first: dict[str, RunSpec] = {}
    for spec in specs:
        first.setdefault(spec.instance_id, spec)
    return list(first.values())
