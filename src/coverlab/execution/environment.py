"""Where and with what code a run was made."""

import functools
import hashlib
import platform
import socket
import subprocess
from importlib import metadata
from pathlib import Path

from coverlab.problems.registry import problem_sources

_PACKAGES = ("coverlab", "pyscipopt", "numpy", "scipy", "numba", "ray")
_SOURCE = Path(__file__).parents[1]


def describe_environment(problem: str) -> dict[str, str | None]:
    return {**_machine(), "fingerprint": fingerprint(problem)}


def fingerprint(problem: str) -> str:
    """A hash of all source code that a family's answers depend on."""
    return _hash(problem_sources(problem))


@functools.cache
def _hash(sources: tuple[bytes, ...]) -> str:
    digest = hashlib.sha256()
    for source in sources:
        digest.update(hashlib.sha256(source.replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:16]


@functools.cache
def _machine() -> dict[str, str | None]:
    from pyscipopt import Model

    scip = Model()
    return {
        "host": socket.gethostname(),
        "cpu": _cpu(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in _PACKAGES},
        "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
        "git_commit": _git_commit(),
    }


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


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
