"""Finds instances that differ only in a seed which their family does not use, as with a file.

Counted as different instances, they would make any difference look significant.
"""

import pickle
from collections.abc import Sequence

from coverlab.problems.registry import get_problem
from coverlab.record import Record
from coverlab.report.family import Family
from coverlab.report.logged import logged_spec
from coverlab.report.runs import grouped
from coverlab.store import Store
from coverlab.sweep.spec import content_id

_LONGEST_BUILD = 5.0


def repeated_instances(store: Store, family: Family) -> dict[str, str]:
    """The id of each repeat, with the id of the instance that it repeats."""
    firsts = {run.case[0]: run.record for run in family.runs if run.record}
    alike = grouped(firsts.values(), lambda record: content_id(record.config["problem"]))
    seeded = [own for own in alike.values() if len(own) > 1]
    repeats: dict[str, str] = {}
    for groups in grouped(seeded, lambda own: _kind(own[0])).values():
        if _builds_alike(store, min(groups, key=_build_seconds)):
            repeats |= {r.instance_id: first.instance_id for first, *rest in groups for r in rest}
    return repeats


def _kind(record: Record) -> str:
    """Sizes do not decide whether a seed is used, so one instance is tried for all of them."""
    problem = record.config["problem"].items()
    return str({key: "number" if type(v) in (int, float) else v for key, v in problem})


def _build_seconds(records: Sequence[Record]) -> float:
    return min(record.instance_seconds or 0.0 for record in records)


def _builds_alike(store: Store, records: Sequence[Record]) -> bool:
    if _build_seconds(records) > _LONGEST_BUILD:
        return False
    try:
        build, spec = (
            get_problem(records[0].problem).build,
            logged_spec(records[0].config, store.input),
        )
        # Three, since a tiny random instance may come out the same twice.
        first, *others = (pickle.dumps(build(spec.problem_params, r.seed)) for r in records[:3])
    except Exception:  # a plug-in that is not loaded must not cost the report
        return False
    return all(other == first for other in others)
