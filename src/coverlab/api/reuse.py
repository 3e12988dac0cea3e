"""Finds stored proofs that also answer runs with another time limit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from coverlab.contradictions import find_contradictions
from coverlab.record import PROVED, REUSED_FROM, Record
from coverlab.store import Store
from coverlab.store.results import on_instances
from coverlab.sweep.spec import RunSpec, content_id


def find_proofs(store: Store, specs: Sequence[RunSpec]) -> dict[str, list[Record]]:
    """For each run that has some: the proofs that differ from it in `limits.time` alone.

    A proof counts if it took no longer than either limit, and no stored run contradicts it.
    """
    records = on_instances(store, {spec.instance_id for spec in specs})
    refuted = {found.claim.run_id for found in find_contradictions(records)}
    proofs: dict[str, list[Record]] = {}
    for record in sorted(records, key=lambda r: (REUSED_FROM in r.environment, r.run_id)):
        if record.status in PROVED and record.run_id not in refuted:
            proofs.setdefault(without_time(record.config), []).append(record)
    found = (
        (spec, [p for p in proofs.get(without_time(spec.config), ()) if _answers(p, spec)])
        for spec in specs
    )
    return {spec.run_id: fitting for spec, fitting in found if fitting}


def reused_record(spec: RunSpec, proof: Record) -> Record:
    """Everything that was measured stays as it was, the machine and the date included."""
    record = replace(proof, run_id=spec.run_id, config=spec.config)
    if REUSED_FROM in proof.environment:
        return record
    limit = proof.config["limits"].get("time")
    under = "no time limit" if limit is None else f"limits.time={limit:g}"
    return replace(
        record,
        environment={**proof.environment, REUSED_FROM: proof.run_id},
        notes=[*proof.notes, f"Reused from run {proof.run_id}, which had {under}."],
    )


def without_time(config: Mapping[str, Any]) -> str:
    return content_id({**config, "limits": {**config["limits"], "time": None}})


def _answers(proof: Record, spec: RunSpec) -> bool:
    if proof.environment.get(REUSED_FROM) == spec.run_id:  # someone has removed that run
        return False
    limits = (proof.config["limits"].get("time") or math.inf, spec.limits.time or math.inf)
    return proof.seconds is not None and proof.seconds <= min(limits)
