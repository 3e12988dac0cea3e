"""Limits and faults against real processes."""

import errno
import threading

import pytest

from coverlab import Sensor
from coverlab.api.solve import single_spec
from coverlab.plugins.registry import plugged_in
from coverlab.runner.events import StageBegan
from coverlab.runner.execution.failures import FailureKind
from coverlab.runner.execution.ray.worker import Saver, read_checkpoint
from coverlab.runner.execution.solver.messages import Job
from coverlab.runner.execution.solver.supervisor import Callbacks, Supervisor

pytestmark = pytest.mark.xdist_group("supervisor")


@pytest.fixture(scope="module")
def supervise(toy):
    def run(*overrides, **callbacks):
        with plugged_in([toy]):
            job = Job.of(single_spec(["problem=toy", *overrides]))
            return supervisor.supervise(job, Callbacks(**callbacks))

    with Supervisor() as supervisor:
        yield run


@pytest.fixture
def solve(supervise):
    return lambda *overrides, **callbacks: supervise(*overrides, **callbacks).record


def kept(record):
    return record.objective, record.bound, record.placement, record.metrics


PROGRESS = (1, 6, [Sensor(1)], {"height": 2})


def test_a_record_has_its_trace_its_log_and_its_environment(solve):
    record = solve()
    assert [point[1:] for point in record.trace] == [(0, None), (0, 8), (4, 4)]
    assert record.log == "said by Python\nsaid by C\n"
    assert {"host", "cpu", "scip", "coverlab", "git_commit", "fingerprint"} <= set(
        record.environment
    )


def test_stages_and_improvements_are_emitted_in_order(solve):
    events = []
    solve(emit=events.append)
    told = [e.stage if isinstance(e, StageBegan) else e.point[1:] for e in events]
    assert told == ["building", "solving", (0, None), (0, 8), "judging"]


def test_an_endless_loop_is_stopped_and_keeps_its_verified_best(supervise):
    record, failure = supervise("method=loop", "limits.time=0.1")
    assert failure is FailureKind.OVER_TIME
    assert (record.status, record.failed, kept(record)) == ("time_limit", False, PROGRESS)
    assert [point[1:] for point in record.trace] == [(1, None), (1, 6), (1, 6)]


def test_the_memory_limit_is_enforced(supervise):
    record, failure = supervise("method=hog", "limits.memory=300MB")
    assert failure is FailureKind.OVER_MEMORY
    assert (record.status, kept(record)) == ("memory_limit", PROGRESS)
    assert "300MB" in record.error


def test_peak_memory_is_the_runs_own_in_a_reused_process(solve, tmp_path):
    pids = tmp_path / "pids"
    solve(f"method.marker={pids}")
    large, small = solve("method=hog"), solve(f"method.marker={pids}")
    assert len(set(pids.read_text().split())) == 1
    assert large.peak_memory > 400 * 2**20 > 1.5 * small.peak_memory


def test_compiling_counts_for_no_run_and_the_limit_still_holds(solve, tmp_path):
    pids = tmp_path / "pids"
    solve(f"method.marker={pids}")
    first, later = solve("method=compiles", "limits.memory=300MB"), solve(f"method.marker={pids}")
    assert (first.status, first.objective) == ("feasible", 2)
    assert len(set(pids.read_text().split())) == 1
    assert later.peak_memory < 300 * 2**20
    assert solve("method=hog", "limits.memory=450MB").status == "memory_limit"


@pytest.mark.slow
def test_compiling_a_kernel_is_off_the_clock_and_the_limit_holds_afterwards(solve, tmp_path):
    words = ["method=compiles_for_long", "method.seconds=6", "limits.time=1"]
    record = solve(*words)
    assert (record.status, record.objective) == ("feasible", 2)
    assert record.seconds < 6
    record = solve(*words, f"method.marker={tmp_path / 'pids'}")
    assert (record.status, kept(record)) == ("time_limit", PROGRESS)
    assert 1 < record.seconds < 1 + 6


@pytest.mark.parametrize(("method", "cause"), [("segfault", "signal 11"), ("exit", "exit code 3")])
def test_a_crash_is_a_record_and_the_next_run_is_unhurt(supervise, method, cause):
    seen = []
    record, failure = supervise(f"method={method}", on_look=seen.append)
    assert (record.status, kept(record), failure) == ("crashed", PROGRESS, FailureKind.CRASH)
    # A checkpoint that is made while a new process judges the placement must still hold it.
    assert (seen[-1].stage, seen[-1].attempt.outcome.placement) == ("judging", [Sensor(1)])
    assert cause in record.error
    assert ("plugin.py" in record.log) == (method == "segfault")
    record, failure = supervise()
    assert (record.status, failure) == ("optimal", None)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "no memory")], ids=repr)
def test_a_supervisor_that_gets_no_memory_ends_the_run_as_the_kernel_would(supervise, error):
    def starve(snapshot):
        if snapshot.stage == "solving" and len(snapshot.attempt.trace) == 2:
            raise error

    record, failure = supervise("method=loop", on_look=starve)
    assert (record.status, kept(record)) == ("crashed", PROGRESS)
    assert failure is FailureKind.OUT_OF_MEMORY
    assert record.peak_memory
    assert record.seconds > 0


@pytest.mark.slow
def test_progress_is_saved_when_no_thread_can_start(solve):
    sent, usual = [], threading.stack_size(2**60)
    try:
        with Saver(sent.append, eager=True) as saver:
            record = solve("method=loop", "limits.time=0.1", on_look=saver.look)
    finally:
        threading.stack_size(usual)
    assert (record.status, kept(record)) == ("time_limit", PROGRESS)
    assert (read_checkpoint(sent[-2]).objective, sent[-1]) == (1, None)


def test_an_exception_is_stored_with_its_traceback(solve):
    record = solve("method=raise")
    assert (record.status, kept(record)) == ("error", PROGRESS)
    assert record.error.startswith("ZeroDivisionError")
    assert "1 / 0" in record.error


def test_a_long_log_keeps_its_start_and_its_end(solve):
    log = solve("method=chatter").log
    assert len(log) < 300_000
    assert (log[:6], log[-5:], "bytes left out" in log) == ("first\n", "last\n", True)


def test_a_run_has_one_thread(solve):
    assert solve("method=threads").metrics["threads"] == 1
