"""Finds stored proofs that also answer runs with another time limit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from coverlab.core.notes import Note, NoteKind
from coverlab.core.record import PROVED, REUSED_FROM, Record
from coverlab.plugins.versions import code_version
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.report.runs import grouped
from coverlab.runner.store import Store
from coverlab.runner.store.results import on_instances


def find_proofs(store: Store, specs: Sequence[RunSpec], *, keep_stale: bool) -> dict[str, Record]:
    """For each run that has one: a proof that differs from it in `limits.time` alone.

    A proof counts if it took no longer than either limit, and no stored run contradicts it.
    """
    records = on_instances(store, {spec.instance_id for spec in specs})
    by_family = grouped(records, lambda record: record.family_version).values()
    refuted = {found.claim.result_id for own in by_family for found in find_contradictions(own)}
    proofs: dict[str, list[Record]] = {}
    for record in sorted(records, key=lambda r: (REUSED_FROM in r.environment, r.result_id)):
        if record.status in PROVED and record.result_id not in refuted:
            proofs.setdefault(without_time(record.config), []).append(record)
    found = {}
    for spec in specs:
        version = code_version(spec.problem, spec.method)
        fitting = [p for p in proofs.get(without_time(spec.config), ()) if _answers(p, spec)]
        current = [proof for proof in fitting if proof.version == version]
        if usable := current or (fitting if keep_stale else []):
            found[spec.run_id] = usable[0]
    return found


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
        notes=[
            *proof.notes,
            Note(f"Reused from run {proof.run_id}, which had {under}.", NoteKind.REUSED),
        ],
    )


def without_time(config: Mapping[str, Any]) -> str:
    return content_id({**config, "limits": {**config["limits"], "time": None}})


def _answers(proof: Record, spec: RunSpec) -> bool:
    if proof.environment.get(REUSED_FROM) == spec.run_id:  # someone has removed that run
        return False
    limits = (proof.config["limits"].get("time") or math.inf, spec.limits.time or math.inf)
    return proof.seconds is not None and proof.seconds <= min(limits)
