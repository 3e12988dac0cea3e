"""A head and two workers, each on a host of its own."""

import contextlib
import os
import random
import secrets
import time

import pytest

from coverlab.runner.execution.ray.startup import QUIET
from tests.cluster.network import Network
from tests.cluster.rig import (
    ANGULAR,
    NODE,
    PLUGIN,
    SMALL_NODE,
    assert_as_on_one_machine,
    ready,
    stored,
    sweep_command,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("partitions")]

BALLAST = 5_000_000
# A silent node is given up after about 15 s, not Ray's usual minute.
IMPATIENT = {"RAY_health_check_period_ms": 1000, "RAY_health_check_timeout_ms": 2000}


class Cluster:
    def __init__(self, stack, folder):
        self.network = Network(stack, folder, ["head", "one", "two"])
        self.gate, self.store = folder / "gate", self.network["head"].folder / "store"
        self.gate.mkdir()
        self._env = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "TEST_GATE": self.gate}
        head = ["--head", "--node-ip-address=head", "--num-cpus=0", "--no-monitor"]
        ready(self.network["head"].start([*NODE, *head, *SMALL_NODE], self._env | IMPATIENT))
        (self.network["head"].folder / "held.py").write_bytes(PLUGIN.read_bytes())
        (self.network["head"].folder / "ballast").write_bytes(random.randbytes(BALLAST))
        self.one, self.two = self.start_one(), self._start_two()

    def start_one(self):
        command = [*NODE, "--address=head:6379", "--num-cpus=1", *SMALL_NODE]
        return self.network["one"].start(command, self._env | {"TEST_NODE": 1})

    def _start_two(self):
        """By Ray's own command, as on a cluster that knows nothing of coverlab.node."""
        (self.network["two"].folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        command = ["ray", "start", "--block", "--address=head:6379", "--num-cpus=1", *SMALL_NODE]
        command += [f"--node-ip-address={self.network.ips['two']}"]
        env = self._env | QUIET | {"TEST_NODE": 2, "RAY_worker_niceness": 0}
        return self.network["two"].start(command, env)

    def busy_sweep(self, *arguments):
        """Returns once each worker is in the middle of a run."""
        for file in self.gate.iterdir():
            file.unlink()
        held = ["method=held", "method.ballast=ballast", "--plugin=held.py"]
        command = sweep_command(*ANGULAR, *held, *arguments, store="store", address="head:6379")
        driver = self.network["head"].start(command, self._env)
        driver.until(lambda: len(list(self.gate.iterdir())) == 2)
        return driver


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("network"))


def test_a_killed_worker_and_one_cut_off_for_a_while_change_no_answer(cluster):
    driver = cluster.busy_sweep("seed=range(12)")
    with cluster.network.cut_off("two"):
        cluster.one.kill()
        (cluster.gate / "open").touch()
        time.sleep(5)
        assert stored(cluster.store) == []
    cluster.one = None
    driver.ends()
    runs = stored(cluster.store)
    assert_as_on_one_machine(runs, seeds=12)
    assert {run.environment["host"] for run in runs} == {"two"}
    assert BALLAST < cluster.network.bytes_received("two") < 2 * BALLAST, "sent once for 12 runs"


def test_the_runs_of_a_worker_that_falls_silent_go_to_the_other(cluster):
    cluster.one = cluster.one or cluster.start_one()
    driver = cluster.busy_sweep("seed=range(6)", "solver.seed=0", "limits.time=1000", "--name=gone")
    with cluster.network.cut_off("two"):
        (cluster.gate / "open").touch()
        said = driver.ends()
    assert said.index("on two does not answer") < said.index("on two has left")
    runs = stored(cluster.store, "gone")
    assert_as_on_one_machine(runs, seeds=6)
    assert {(run.environment["host"], run.metrics["niceness"]) for run in runs} == {
        ("one", os.nice(0))
    }
