"""A test cluster whose nodes are all on loopback."""

import contextlib
import secrets

from coverlab.execution.cluster import short_folder
from tests.cluster.rig import NODE, SMALL_NODE, Program, free_port, ready, sweep_command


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

    def sweep(self, *arguments, cwd=None, **env):
        command = sweep_command(*arguments, store=self.store, address=self.address)
        return self.start(command, cwd, **env)

    def start(self, command, cwd=None, **env):
        return Program(command, self.folder / f"{secrets.token_hex(4)}.log", self._env | env, cwd)
