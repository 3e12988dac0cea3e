"""The CPUs and memory that this process may use, within the limits of a container or batch job.

Those are set by Linux's control groups, in version 1 or 2, on a process's group or any above it.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_SELF = Path("/proc/self")


class Memory(NamedTuple):
    """In bytes. `used` leaves out cached files, which the kernel can drop."""

    used: int
    limit: int

    @property
    def free(self) -> int:
        return max(0, self.limit - self.used)


def usable_cores(process: Path = _SELF) -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for group in groups("cpu", process):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no quota is "max" or -1
                quota, period = map(int, " ".join((group / f).read_text() for f in files).split())
                cores = min(cores, max(1, quota // period)) if quota > 0 else cores
    return cores


def usable_memory(process: Path = _SELF) -> Memory:
    """Of the machine and the groups with a limit, the one that has the least left."""
    machine = psutil.virtual_memory()
    found = [Memory(machine.total - machine.available, machine.total)]
    for group, limit in _memory_limits(process, machine.total):
        with suppress(OSError, ValueError):
            found.append(Memory(_memory_used(group), limit))
    return min(found, key=lambda memory: memory.free)


def groups(controller: str, process: Path = _SELF) -> Iterator[Path]:
    """The folders of the process's group and of those above it, as far as they are visible."""
    try:
        memberships = (process / "cgroup").read_text().splitlines()
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    # Version 2 has one group for all controllers, and lists none.
    own = {
        name: Path(path)
        for _, names, path in (line.split(":", 2) for line in memberships)
        for name in names.split(",")
    }
    for fields in map(str.split, mounts):
        root, place, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1].split(",")
        name = "" if kind == "cgroup2" else controller
        wanted = kind == "cgroup2" or (kind == "cgroup" and controller in options)
        if wanted and name in own and own[name].is_relative_to(root):
            below = own[name].relative_to(root)
            yield from (place / each for each in (below, *below.parents))


@functools.cache
def _memory_limits(process: Path, machine: int) -> list[tuple[Path, int]]:
    limits = []
    for group in groups("memory", process):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append((group, int((group / file).read_text())))
    return [(group, limit) for group, limit in limits if limit < machine]


def _memory_used(group: Path) -> int:
    stat = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
    old = "total_active_file" in stat
    usage = int((group / ("memory.usage_in_bytes" if old else "memory.current")).read_text())
    prefix = "total_" if old else ""
    return usage - sum(int(stat.get(f"{prefix}{each}_file", 0)) for each in ("active", "inactive"))
