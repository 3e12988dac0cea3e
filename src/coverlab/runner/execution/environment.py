"""Where and with what code a run was made."""

import functools
import platform
import socket
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import describe_code

_LIBRARIES = ("coverlab", "pyscipopt", "highspy", "numpy", "scipy", "numba", "ray")
_SOURCE = Path(__file__).parents[2]


def describe_environment(problem: str, method: str) -> dict[str, Any]:
    libraries, code = get_problem(problem).libraries(), describe_code(problem, method)
    return {**_machine(), **libraries, "git_commit": _git_commit(), **code}


@functools.cache
def _machine() -> dict[str, str | None]:
    from pyscipopt import Model

    scip = Model()
    return {
        "host": socket.gethostname(),
        "cpu": _cpu(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in _LIBRARIES},
        "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
    }


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@functools.cache
def _git_commit() -> str | None:
    """The commit of coverlab's own checkout. An installed wheel has none."""
    checkout = _SOURCE.parents[1]
    if _SOURCE.parent.name != "src" or not (checkout / ".git").exists():
        return None
    try:
        answer = subprocess.run(
            ["git", "-C", str(checkout), "rev-parse", "--verify", "HEAD"],
            capture_output=True,
            text=True,
            timeout=10,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.strip() or None
