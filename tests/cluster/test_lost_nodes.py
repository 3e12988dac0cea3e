"""Nodes that are taken away, and nodes that a run brings down."""

import contextlib
import signal

import pytest

from coverlab.runner.execution.ray.retries import MOST_LOSSES
from tests.cluster.cgroup import Cgroup
from tests.cluster.loopback import Cluster
from tests.cluster.rig import ANGULAR, PLUGIN, ready, stored
from tests.commands import ask_each, named

pytestmark = pytest.mark.xdist_group("lost nodes")

GB = 2**30


@pytest.fixture(scope="module")
def cluster():
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, RAY_health_check_period_ms=500, RAY_health_check_initial_delay_ms=0)


def switch_off(node):
    node.kill()


def shut_down(node):
    """As a service manager does."""
    ask_each(node.family(), lambda process: process.send_signal(signal.SIGTERM))
    node.process.wait()


def end_the_solver_first(node):
    """The worker has time to report a crash."""
    (solver,) = named("solver.child", node.family())
    solver.terminate()
    solver.wait()
    node.kill()


@pytest.mark.slow
def test_lost_nodes_do_not_use_up_a_runs_last_try(cluster, tmp_path):
    words = [*ANGULAR, "method=held", "method.crashes=2", "--plugin", PLUGIN, "--name=spot"]
    with cluster.sweep(*words, "limits.memory=1GB") as driver, contextlib.ExitStack() as stack:
        for number, lose in enumerate((switch_off, shut_down, end_the_solver_first)):
            with cluster.worker(number, TEST_GATE=tmp_path) as node:
                driver.until(lambda number=number: any(tmp_path.glob(f"node-{number}-*")))
                if lose is end_the_solver_first:  # the node that remains is too small for the run
                    ready(stack.enter_context(cluster.worker(8, "--memory=500000000")))
                lose(node)
        driver.says("No node can give")
        with cluster.worker(9):
            driver.ends()
    (run,) = stored(cluster.store, "spot")
    assert (run.status, run.metrics["node"]) == ("optimal", 9)
    assert len(list(tmp_path.glob("crash-*"))) == 2


@pytest.mark.slow
def test_a_memory_kill_of_the_whole_pod_is_blamed_on_the_run_that_grew(cluster, tmp_path):
    words = [*ANGULAR, "method=hungry", "method.megabytes=400,3000", "--plugin", PLUGIN]
    pods = 0
    with cluster.sweep(*words, "--name=pod") as driver:
        while driver.process.poll() is None:
            with contextlib.ExitStack() as stack:
                pod = Cgroup(stack, "memory", {"memory.limit_in_bytes": 2 * GB})
                killed = stack.enter_context(pod.killed_as_one())
                stack.enter_context(
                    cluster.worker(1, "--num-cpus=2", within=pod, TEST_GATE=tmp_path)
                )
                driver.until(lambda k=killed: k.is_set() or driver.process.poll() is not None)
                pods += killed.is_set()
            assert pods < MOST_LOSSES, driver.output()
        driver.ends(1)
    runs = {run.config["method"]["megabytes"]: run for run in stored(cluster.store, "pod")}
    assert (runs[400].status, runs[3000].status) == ("optimal", "memory_limit"), driver.output()
    assert runs[3000].peak_memory > GB
    assert pods >= 3
