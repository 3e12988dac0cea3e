"""The limits of containers and batch jobs."""

import contextlib
import os
import subprocess
import sys

import pytest

from coverlab.runner.execution.cgroups import usable_cores, usable_memory
from tests.cluster.cgroup import Cgroup

MB = 2**20
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="it needs two Linux cores"
)

# For each layout: the process's groups, a mount, and files below that mount.
LAYOUTS = {
    "a job within version 2": (
        "0::/slurm/job/step",
        "/ {} rw shared:4 - cgroup2 cgroup2 rw",
        {
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/job/step/memory.max": "max",
            "slurm/job/cpu.max": "150000 100000",
            "slurm/job/memory.max": 100 * MB,
            "slurm/job/memory.current": 50 * MB,
            "slurm/job/memory.stat": f"anon 1\nactive_file {5 * MB}\ninactive_file {15 * MB}",
        },
    ),
    "a container in version 1, which sees its own group at the top": (
        "3:cpu,cpuacct,memory:/docker/abc\n0::/",
        "/docker/abc {} ro - cgroup cgroup rw,cpu,cpuacct,memory",
        {
            "cpu.cfs_quota_us": 50000,
            "cpu.cfs_period_us": 100000,
            "memory.limit_in_bytes": 100 * MB,
            "memory.usage_in_bytes": 50 * MB,
            "memory.stat": f"total_active_file 0\ntotal_inactive_file {20 * MB}",
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_limits_are_found_and_cached_files_count_as_free(tmp_path, layout):
    membership, mount, files = LAYOUTS[layout]
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "mountinfo").write_text(f"30 20 0:26 {mount.format(tmp_path / 'fs')}\n")
    for name, value in files.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{value}\n")
    assert usable_cores(tmp_path) == 1
    assert usable_memory(tmp_path) == (30 * MB, 100 * MB)


@pytest.mark.parametrize(("quota", "cores"), [(100_000, 1), (200_000, 2)])
def test_a_real_quota_on_an_outer_group_counts(quota, cores):
    script = "from coverlab.runner.execution.cgroups import usable_cores; exit(usable_cores())"
    with contextlib.ExitStack() as stack:
        group = Cgroup(stack, "cpu", {"cpu.cfs_quota_us": quota})
        assert subprocess.run(group.command([sys.executable, "-c", script])).returncode == cores
