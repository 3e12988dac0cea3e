"""A test cluster whose nodes are all on loopback."""

import contextlib
import secrets
import sys

from coverlab.runner.execution.ray.startup import LOOPBACK_ONLY, QUIET, short_folder
from tests.cluster.rig import NODE, SMALL_NODE, Program, free_port, ready, sweep_command

# A placement group takes the CPU without a worker.
_HOLD_A_CPU = """
import signal, sys, ray
ray.init(address=sys.argv[1])
ray.util.placement_group([{"CPU": 1}]).wait(600)
print("holding", flush=True)
signal.pause()
"""


class Cluster:
    """A head without CPUs. Each test brings the workers that it needs."""

    def __init__(self, stack, options=("--no-monitor",), port=None, **env):
        self.folder, port = stack.enter_context(short_folder()), port or free_port()
        self.address, self.store = f"127.0.0.1:{port}", self.folder / "store"
        self.token = secrets.token_hex(32)
        self._env = {"RAY_AUTH_TOKEN": self.token, "TMPDIR": self.folder, "HOME": self.folder}
        head = ["--head", "--node-ip-address=127.0.0.1", f"--port={port}", "--num-cpus=0"]
        self.head = stack.enter_context(self.start([*NODE, *head, *SMALL_NODE, *options], **env))
        ready(self.head)

    @contextlib.contextmanager
    def worker(self, number, *options, within=None, **env):
        command = [*NODE, "--address", self.address, *SMALL_NODE, "--num-cpus=1", *options]
        command = within.command(command) if within else command
        with self.start(command, TEST_NODE=number, **env) as worker:
            yield worker
            worker.process.terminate()  # so that the head knows at once
            worker.process.wait()

    @contextlib.contextmanager
    def job_that_holds_a_cpu(self):
        command = [sys.executable, "-c", _HOLD_A_CPU, self.address]
        with self.start(command, **QUIET, **LOOPBACK_ONLY) as job:
            yield job.says("holding")

    def sweep(self, *arguments, cwd=None, **env):
        command = sweep_command(*arguments, store=self.store, address=self.address)
        return self.start(command, cwd, **env)

    def start(self, command, cwd=None, **env):
        return Program(command, self.folder / f"{secrets.token_hex(4)}.log", self._env | env, cwd)
