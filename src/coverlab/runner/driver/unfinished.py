"""The best that a run had found when it was cut off, checked by the evaluator."""

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.driver.originals import runnable, stored_original
from coverlab.runner.execution.interrupted import checked_record
from coverlab.runner.execution.supervisor import Supervisor
from coverlab.runner.store import Store
from coverlab.runner.store.unfinished import Try, Unfinished


def best_unfinished(store: Store, run_id: str) -> Record:
    """Of the latest version. A placement that is unchecked, as after `kill -9`, is checked now."""
    tries = sorted(Unfinished(store).tries(run_id), key=lambda each: each.record.finished_at or "")
    tries = [each for each in tries if each.record.version == tries[-1].record.version]
    with Supervisor() as supervisor:
        records = [_checked(store, each, supervisor) for each in tries]
    if not records:
        raise InputError(f"The store has no interrupted attempt at the run {run_id}.")
    best = (each for each in records if not any(other.better_than(each) for other in records))
    return max(best, key=lambda record: record.seconds or 0.0)


def _checked(store: Store, kept: Try, supervisor: Supervisor) -> Record:
    if kept.checked or kept.record.placement is None:
        return kept.record
    try:
        spec = runnable(stored_original(store, kept.record))
    except InputError as error:
        raise InputError(
            f"The run {kept.record.run_id} was interrupted, and its placement has not been "
            f"checked yet. {error}"
        ) from None
    if record := checked_record(spec, kept.record, supervisor):
        return record
    raise InputError(
        f"The evaluator failed on the placement of the interrupted run {kept.record.run_id}. "
        f"It is kept, unchecked, in {Unfinished(store).files(kept.record.run_id)[0]}."
    )
