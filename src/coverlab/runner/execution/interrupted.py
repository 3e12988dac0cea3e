"""The record of a run that was cut off, before and after the evaluator has seen its placement."""

from dataclasses import replace

from coverlab.core.context import Outcome
from coverlab.core.record import CRS, READ_AS, Record, Status
from coverlab.plugins.versions import describe_code
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.job import Job
from coverlab.runner.execution.run import Attempt, unjudged_record
from coverlab.runner.execution.supervisor import Follower, Supervisor
from coverlab.runner.execution.verdict import plain_sensor, real_bound

_CUT_OFF: tuple[Status, str] = (
    "interrupted",
    "This run has not finished, and does not count as done. This is its best result so far.",
)
_MEASURES = ("seconds", "instance_seconds", "nodes", "cuts", "iterations")


def claimed_record(spec: RunSpec, attempt: Attempt, host: str | None) -> Record:
    """Its objective and its placement are the method's word."""
    record, placement = unjudged_record(spec, replace(attempt, failure=_CUT_OFF)), None
    if attempt.outcome.placement is not None:
        placement = list(map(plain_sensor, attempt.outcome.placement))
    return replace(
        record,
        objective=None if placement is None else attempt.trace[-1].objective,
        bound=real_bound(record.bound),
        placement=placement,
        trace=attempt.trace,
        # The rest would describe the driver's machine.
        environment={"host": host, **describe_code(spec.problem, spec.method)},
    )


def checked_record(
    spec: RunSpec, claimed: Record, supervisor: Supervisor, follower: Follower | None = None
) -> Record | None:
    """The evaluator's verdict, or None if the evaluator itself failed."""
    measures = {name: value for name in _MEASURES if (value := getattr(claimed, name)) is not None}
    outcome = Outcome(claimed.placement, claimed.bound)
    attempt = Attempt(outcome, _CUT_OFF, list(claimed.trace), measures=measures)
    record = supervisor.judge(Job.of(spec), attempt, follower)
    if record.objective is None and record.status != "invalid":
        return None
    kept = ("run_id", "instance_id", "experiment", "finished_at")
    reading = {key: value for key, value in record.environment.items() if key in (READ_AS, CRS)}
    record = replace(record, environment={**claimed.environment, **reading})
    return replace(record, **{name: getattr(claimed, name) for name in kept})
