"""Control groups of version 1 below the test's own, so that its limits still hold."""

import contextlib
import os
import secrets
import signal

import pytest

from coverlab.execution.cgroups import groups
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

    def kill(self):
        def empty():
            members = (self._inner / "cgroup.procs").read_text().split()
            for pid in members:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
            return not members

        wait_until(empty)
