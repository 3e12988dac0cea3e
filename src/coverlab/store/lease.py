"""Locks that hold across hosts, as `flock` does not on some file systems of clusters."""

from pathlib import Path

from filelock import SoftFileLease

# A holder that is silent for so long has lost it. One that died on this host loses it at once.
LEASE_SECONDS = 20.0


def lease(path: Path) -> SoftFileLease:
    return SoftFileLease(path, lease_duration=LEASE_SECONDS)
