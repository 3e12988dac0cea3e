"""Starts and ends the processes of test clusters, and reads what a sweep stored."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from coverlab.runner.store import Store
from coverlab.testing import run_method
from tests.commands import COVERLAB, PATIENCE, still_running, wait_until, wait_while_running

ROOT = Path(__file__).parents[2]
PLUGIN = Path(__file__).with_name("plugin.py")
NODE = [sys.executable, "-m", "coverlab.node"]
SMALL_NODE = ["--object-store-memory=100000000", "--include-log-monitor=false"]
SIZES = {"n_sites": 12, "n_targets": 20, "budget": 3}
ANGULAR = ["problem=angular", *(f"problem.{key}={value}" for key, value in SIZES.items())]
HELD = [*ANGULAR, "method=held", "--plugin", PLUGIN]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(changes=None):
    own = {k: v for k, v in os.environ.items() if not k.startswith(("MLFLOW_", "RAY_", "SLURM_"))}
    path = os.pathsep.join([str(Path(sys.executable).parent), own["PATH"]])
    return own | {"PATH": path} | {key: str(value) for key, value in (changes or {}).items()}


class Program:
    """A process whose output goes to a file. It and all that it started end with the block."""

    def __init__(self, command, log, env=None, cwd=None):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment(env),
                cwd=cwd or log.parent,
            )
        self._root = psutil.Process(self.process.pid)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def output(self):
        return self._log.read_text(errors="replace")

    def family(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            return [self._root, *self._root.children(recursive=True)]
        return []

    def until(self, condition):
        return wait_while_running(self.process, condition, self.output)

    def says(self, text):
        self.until(lambda: text in self.output())
        return self

    def ends(self, code=0):
        try:
            self.process.wait(PATIENCE)
        finally:
            assert self.process.returncode == code, self.output()
        assert "Traceback" not in self.output(), self.output()
        return self.output()

    def kill(self):
        family = self.family()
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        wait_until(lambda: not still_running(family))


def ready(node):
    return node.says("Ray runtime started")


def sweep_command(*arguments, store, address):
    return [*COVERLAB, "run", *arguments, "--store", store, "--address", address]


def stored(store, experiment="angular"):
    store = Store.open(store)
    return sorted(
        store.records(store.held_ids(store.listing(experiment))), key=lambda run: run.seed
    )


def assert_as_on_one_machine(records, seeds):
    assert [(run.seed, run.status) for run in records] == [(s, "optimal") for s in range(seeds)]
    for run in records:
        here = run_method("angular", "tuned", SIZES, seed=run.seed)
        assert (run.objective, run.placement) == (here.objective, here.placement)
