"""The Slurm script under a real Slurm, with two test hosts as its nodes."""

import contextlib
import os
import secrets

import pytest

from tests.cluster.network import Network, need
from tests.cluster.rig import HELD, ROOT, assert_as_on_one_machine, stored
from tests.commands import wait_until

pytestmark = pytest.mark.skipif(
    not os.environ.get("COVERLAB_TEST_SLURM"), reason="takes minutes: set COVERLAB_TEST_SLURM=1"
)

SEEDS = 60
CONFIG = """
ClusterName=test
SlurmctldHost=one
AuthInfo=socket={local}/munge,cred_expire=5
StateSaveLocation={local}/state
SlurmdSpoolDir={local}/spool
SlurmctldPidFile={local}/slurmctld.pid
SlurmdPidFile={local}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2
NodeName=one,two CPUs=1 RealMemory=2000
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def slurm(tmp_path):
    need("munged", "slurmctld", "slurmd", "sbatch")
    with contextlib.ExitStack() as stack:
        network = Network(stack, tmp_path, ["one", "two"])
        local, env = network.local, {"SLURM_CONF": tmp_path / "slurm.conf"}
        env["SLURM_CONF"].write_text(CONFIG.format(local=local))
        (tmp_path / "key").write_bytes(secrets.token_bytes(64))
        munge = ["munged", "--foreground", "--force", f"--key-file={tmp_path}/key"]
        munge += [f"--{name}-file={local}/munge.{name}" for name in ("pid", "seed", "log")]
        for host in (network["one"], network["two"]):
            host.start([*munge, f"--socket={local}/munge"]).until((host.folder / "munge").exists)
        network["one"].start(["slurmctld", "-D"], env)
        for host in (network["one"], network["two"]):
            host.start(["slurmd", "-D"], env)

        def command(*words, **more):
            with network["one"].start(words, env | more, tmp_path) as program:
                return program.ends().strip()

        wait_until(lambda: command("sinfo", "-h", "-o", "%D %T") == "2 idle")
        yield network, command


def test_a_job_whose_time_is_up_requeues_itself_and_resumes(slurm, tmp_path):
    network, command = slurm
    gate, store, log = tmp_path / "gate", tmp_path / "store", tmp_path / "job.log"
    gate.mkdir()
    script = ["sbatch", "--parsable", "--cpus-per-task=1", f"-o{log}", ROOT / "jobs/slurm.sbatch"]
    job = command(*script, *HELD, f"seed=range({SEEDS})", "--store", store, TEST_GATE=gate)
    wait_until(lambda: len(list(gate.iterdir())) == 2)
    (gate / "open").touch()
    wait_until(lambda: stored(store))
    (gate / "open").unlink()

    command("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: command("squeue", "-h", "-o", "%T") == "PENDING")
    before = stored(store)
    assert 0 < len(before) < SEEDS
    (gate / "open").touch()
    wait_until(lambda: not command("squeue", "-h"))

    assert "JobState=COMPLETED" in command("scontrol", "show", "job", job)
    assert f"{len(before)} from the store" in log.read_text()
    runs = stored(store)
    assert all(run in runs for run in before)
    assert {run.environment["host"] for run in runs} == {"one", "two"}
    assert_as_on_one_machine(runs, SEEDS)
    for name in ("one", "two"):
        assert set(network[name].programs()) <= {"munged", "slurmctld", "slurmscriptd", "slurmd"}
        assert not list(network[name].folder.glob("cl-*"))
