"""The peak memory of one run in a process that is reused."""

import contextlib
import re
from pathlib import Path

import psutil


def reset_peak_memory() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """The peak since the last reset. Without /proc, the present size: the supervisor samples."""
    with contextlib.suppress(OSError):
        if match := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024
    return int(psutil.Process().memory_info().rss)


def in_units(size: float) -> str:
    return f"{size / 2**30:.3g}GB" if size >= 2**30 else f"{size / 2**20:.0f}MB"
