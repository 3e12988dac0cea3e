"""Ends processes whose parent was killed, and so could not end them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time

import psutil

_PR_SET_PDEATHSIG = 1
_DYING_SECONDS = 5.0


def die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # The kernel's way works even while C code holds the interpreter lock.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=watch, daemon=True).start()


def take_group_along() -> None:
    """However this process ends, the process group that it leads ends too."""
    if os.getpgrp() == os.getpid():
        watched, _held_until_exit = os.pipe()
        subprocess.Popen(["/bin/sh", "-c", "read -r line; kill -s KILL 0"], stdin=watched)
        os.close(watched)


def kill_session(leader: int) -> None:
    """Kills a process that was started in a new session, and all that came from it."""
    deadline = time.monotonic() + _DYING_SECONDS
    while (members := _session(leader)) and time.monotonic() < deadline:
        for pid in members:
            with contextlib.suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.01)


def _session(leader: int) -> list[int]:
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                members.append(pid)
    return members
