"""Control groups of version 1 below the test's own, so that its limits still hold."""

import contextlib
import os
import secrets
import select
import signal
import threading

import pytest

from coverlab.runner.execution.cgroups import groups
from tests.commands import wait_until


class Cgroup:
    """The limits are set on an outer group and the processes go in an inner one, as in Slurm."""

    def __init__(self, stack, controller, limits):
        own = next((group for group in groups(controller) if (group / "tasks").exists()), None)
        if own is None or not os.access(own, os.W_OK):
            pytest.skip("it needs root and version 1 of cgroups")
        self.folder = own / f"coverlab-test-{secrets.token_hex(4)}"
        self._inner = self.folder / "step"
        for folder in (self.folder, self._inner):
            folder.mkdir()
            stack.callback(folder.rmdir)
        stack.callback(self.kill)
        for file, value in limits.items():
            (self.folder / file).write_text(str(value))

    def command(self, command):
        return ["sh", "-c", 'echo $$ > "$0" && exec "$@"', self._inner / "cgroup.procs", *command]

    @contextlib.contextmanager
    def killed_as_one(self):
        """Stands in for version 2's `memory.oom.group`, which Kubernetes sets.

        The kernel stops whatever needs more memory, and tells this thread, which kills them all.
        """
        killed, done, signalled = threading.Event(), threading.Event(), os.eventfd(0)

        def watch():
            while not done.is_set():
                if select.select([signalled], [], [], 0.1)[0]:
                    self.kill()
                    return killed.set()
            return None

        (self.folder / "memory.oom_control").write_text("1")
        with (self.folder / "memory.oom_control").open() as control:
            (self.folder / "cgroup.event_control").write_text(f"{signalled} {control.fileno()}")
            thread = threading.Thread(target=watch)
            thread.start()
            try:
                yield killed
            finally:
                done.set()
                thread.join()
                os.close(signalled)

    def kill(self):
        def empty():
            members = (self._inner / "cgroup.procs").read_text().split()
            for pid in members:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
            return not members

        wait_until(empty)
