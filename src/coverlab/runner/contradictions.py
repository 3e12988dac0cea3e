"""Runs on one instance whose claims cannot both be true."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from coverlab.core.record import Record


@dataclass(frozen=True)
class Contradiction:
    """`claim` has a bound, or says infeasible. `witness` refutes it with a verified placement."""

    claim: Record
    witness: Record

    def __str__(self) -> str:
        claim, witness = self.claim, self.witness
        if claim.status == "infeasible":
            said = "calls the instance infeasible"
        elif claim.gap == 0:
            said = f"calls {claim.objective:.10g} optimal"
        else:
            said = f"has the bound {claim.bound:.10g}"
        return (
            f"{claim.problem}: {claim.method} (run {claim.run_id}) {said}, but {witness.method} "
            f"(run {witness.run_id}) has a verified objective of {witness.objective:.10g}."
        )


def find_contradictions(records: Iterable[Record]) -> list[Contradiction]:
    """Two optima that differ are one of these, since the worse one is its own bound."""
    instances: dict[str, list[Record]] = {}
    for record in records:
        instances.setdefault(record.instance_id, []).append(record)
    found: list[Contradiction] = []
    for runs in instances.values():
        if any(_refuted(runs, runs)):  # seldom, and only then is the family worth importing
            from coverlab.plugins.registry import is_relaxed

            refuted = _refuted(runs, [run for run in runs if not is_relaxed(run)])
            found += (each for each in refuted if each.claim is not each.witness)
    return found


def first_sound(rivals: Sequence[Record]) -> Record:
    """Of results of one run and version: the first that neither failed nor is refuted.

    Never the better one, since the best of several tries is better than the method.
    """
    refuted = {found.claim.result_id for found in find_contradictions(rivals)}
    return min(rivals, key=lambda record: (record.failed, record.result_id in refuted))


def _refuted(runs: Sequence[Record], witnesses: Sequence[Record]) -> Iterator[Contradiction]:
    sign = 1 if runs[0].sense == "min" else -1
    verified = [run for run in witnesses if run.objective is not None]
    if not verified:
        return
    best = min(verified, key=lambda run: sign * (run.objective or 0.0))
    for run in runs:
        # A proof and the witness's value each hold to a tolerance. The finer one counts, so that
        # a proof with too loose a tolerance cannot hide behind it.
        slack = 2 * min(filter(None, (run.tolerance, best.tolerance)), default=0.0)
        crosses = run.bound is not None and sign * (run.bound - (best.objective or 0.0)) > slack
        if crosses or run.status == "infeasible":
            yield Contradiction(run, best)
