"""Finds instances that differ only in a seed which their family does not use, as with a file.

Counted as different instances, they would make any difference look significant.
"""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.statistics import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.logged_config import logged_spec

_LONGEST_BUILD = 5.0


def repeated_instances(store: Store, records: Iterable[Record]) -> dict[str, str]:
    """The id of each repeat among one family's records, with that of the instance it repeats."""
    firsts = {record.instance_id: record for record in records}
    alike = grouped(firsts.values(), lambda record: content_id(record.config["problem"]))
    seeded = [own for own in alike.values() if len(own) > 1]
    repeats: dict[str, str] = {}
    for groups in grouped(seeded, lambda own: kind_of(own[0].config)).values():
        if _builds_alike(store, min(groups, key=_build_seconds)):
            repeats |= {r.instance_id: first.instance_id for first, *rest in groups for r in rest}
    return repeats


def kind_of(config: Mapping[str, Any]) -> str:
    """Sizes do not decide whether a seed is used, so one instance is tried for all of them."""
    problem = config["problem"].items()
    return str({key: "number" if type(v) in (int, float) else v for key, v in problem})


def ignores_seed(spec: RunSpec, seeds: Sequence[int]) -> bool:
    """Whether the run's instance comes out the same for these seeds."""
    build = get_problem(spec.problem).build
    # Three, since a tiny random instance may come out the same twice.
    built = (pickle.dumps(build(spec.problem_params, seed)) for seed in seeds[:3])
    try:
        first = next(built)
        return all(other == first for other in built)
    except Exception:  # its runs tell why it cannot be built
        return False


def _build_seconds(records: Sequence[Record]) -> float:
    return min(record.instance_seconds or 0.0 for record in records)


def _builds_alike(store: Store, records: Sequence[Record]) -> bool:
    if _build_seconds(records) > _LONGEST_BUILD:
        return False
    try:
        spec = logged_spec(records[0].config, store.input)
    except Exception:  # a plug-in that is not loaded must not cost the report
        return False
    return ignores_seed(spec, [record.seed for record in records])
