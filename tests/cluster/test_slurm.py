"""The Slurm script under a real Slurm, with two test hosts as its nodes."""

import contextlib
import os
import re
import secrets
import stat

import psutil
import pytest

from tests.cluster.network import Network, need
from tests.cluster.rig import ANGULAR, HELD, ROOT, assert_as_on_one_machine, stored
from tests.commands import ask_each, wait_until

pytestmark = pytest.mark.skipif(
    not os.environ.get("COVERLAB_TEST_SLURM"), reason="takes minutes: set COVERLAB_TEST_SLURM=1"
)

SEEDS = 60
MB = 2**20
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
SelectTypeParameters={shared_out}
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2
NodeName=one CPUs=2 RealMemory=12000
NodeName=two CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


class Slurm:
    """As on Debian, each host knows its own name as 127.0.1.1."""

    def __init__(self, stack, folder, shared_out):
        self.network = network = Network(stack, folder, ["one", "two"])
        self.gate, self.store, self.log = folder / "gate", folder / "store", folder / "job.log"
        self._folder, self._env = folder, {"SLURM_CONF": folder / "slurm.conf"}
        self.gate.mkdir()
        local = network.local
        self._env["SLURM_CONF"].write_text(CONFIG.format(local=local, shared_out=shared_out))
        (folder / "key").write_bytes(secrets.token_bytes(64))
        munge = ["munged", "--foreground", "--force", f"--key-file={folder}/key"]
        munge += [f"--{name}-file={local}/munge.{name}" for name in ("pid", "seed", "log")]
        for name, ip in network.ips.items():
            host = network[name]
            names = (folder / "hosts").read_text().replace(f"{ip} ", "127.0.1.1 ")
            (host.folder / "hosts").write_text(names)
            host.run("mount", "--bind", host.folder / "hosts", "/etc/hosts")
            host.start([*munge, f"--socket={local}/munge"]).until((host.folder / "munge").exists)
        network["one"].start(["slurmctld", "-D"], self._env)
        for name in network.ips:
            network[name].start(["slurmd", "-D"], self._env)
        wait_until(lambda: self.command("sinfo", "-h", "-o", "%D %T") == "2 idle")

    def command(self, *words, **env):
        with self.network["one"].start(words, self._env | env, self._folder) as program:
            return program.ends().strip()

    def submit(self, options, arguments, **env):
        words = ["sbatch", "--parsable", "--cpus-per-task=1", f"-o{self.log}", *options]
        words += [ROOT / "jobs/slurm.sbatch", *arguments, "--store", self.store]
        return self.command(*words, TEST_GATE=self.gate, **env)

    def await_runs_on(self, count):
        def started():
            assert self.command("squeue", "-h"), self.log.read_text()
            return len(list(self.gate.iterdir())) == count

        wait_until(started)

    def ends(self, job, code=0):
        wait_until(lambda: not self.command("squeue", "-h"))
        output = self.log.read_text()
        assert f"ExitCode={code}:0" in self.command("scontrol", "show", "job", job), output
        return output

    def of_the_job(self, name, question):
        """The answer for each of the job's processes on a host."""
        everything = psutil.Process().children(recursive=True)
        variables = ask_each(everything, psutil.Process.environ)
        tops = [p for p, env in variables.items() if env.get("SLURMD_NODENAME") == name]
        # Ray's workers overwrite their variables with their title.
        families = ask_each(tops, lambda top: [top, *top.children(recursive=True)])
        return list(ask_each(set().union(*families.values()), question).values())


@pytest.fixture
def slurm(tmp_path, request):
    need("munged", "slurmctld", "slurmd", "sbatch")
    with contextlib.ExitStack() as stack:
        yield Slurm(stack, tmp_path, getattr(request, "param", "CR_CPU_Memory"))


def test_a_job_whose_time_is_up_requeues_itself_and_resumes(slurm):
    gate, store, command = slurm.gate, slurm.store, slurm.command
    job = slurm.submit(["--mem=2000"], [*HELD, f"seed=range({SEEDS})"])
    slurm.await_runs_on(2)
    (gate / "open").touch()
    wait_until(lambda: stored(store))
    (gate / "open").unlink()

    command("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: command("squeue", "-h", "-o", "%T") == "PENDING")
    before = stored(store)
    assert 0 < len(before) < SEEDS
    (gate / "open").touch()

    assert f"{len(before)} from the store" in slurm.ends(job)
    runs = stored(store)
    assert all(run in runs for run in before)
    assert {run.environment["host"] for run in runs} == {"one", "two"}
    assert_as_on_one_machine(runs, SEEDS)
    for host in (slurm.network["one"], slurm.network["two"]):
        assert set(host.programs()) <= {"munged", "slurmctld", "slurmscriptd", "slurmd"}
        assert not list(host.folder.glob("cl-*"))


@pytest.mark.parametrize(
    ("slurm", "options", "megabytes"),
    [
        ("CR_CPU_Memory", ["--mem=7000"], {"one": 7000, "two": 7000}),
        ("CR_CPU_Memory", ["--mem-per-cpu=7000", "--nodes=1", "-wone"], {"one": 7000}),
        ("CR_CPU_Memory", [], {"one": 12000, "two": 8000}),
        ("CR_CPU", [], {"one": 6000, "two": 4000}),
    ],
    ids=["per node", "per cpu", "whole nodes", "memory not shared out"],
    indirect=["slurm"],
)
def test_a_node_offers_most_of_its_free_memory_and_no_more(slurm, options, megabytes):
    job = slurm.submit(options, [*HELD, "seed=range(4)", "limits.memory=800MB"])
    slurm.await_runs_on(len(megabytes))
    for name, granted in megabytes.items():
        lines = slurm.of_the_job(name, lambda process: " ".join(process.cmdline()))
        raylets = " ".join(line for line in lines if "--static_resource_list" in line)
        stores = sum(map(int, re.findall(r"--object_store_memory=(\d+)", raylets)))
        offered = sum(map(int, re.findall(r",memory,(\d+)", raylets)))
        used = sum(slurm.of_the_job(name, lambda process: process.memory_full_info().pss))
        assert (granted - 2000) * MB < offered + stores + used < granted * MB
    (slurm.gate / "open").touch()
    slurm.ends(job)


def test_an_input_file_reaches_the_other_node_and_nothing_reaches_other_users(slurm, tmp_path):
    (tmp_path / "ballast").write_bytes(secrets.token_bytes(MB))
    job = slurm.submit([], [*HELD, "seed=range(4)", "method.ballast=ballast"])
    slurm.await_runs_on(2)

    public = [slurm.log.read_text(), slurm.command("scontrol", "--details", "show", "job", job)]
    tokens = set()
    for name in ("one", "two"):
        tokens.update(slurm.of_the_job(name, lambda p: p.environ().get("RAY_AUTH_TOKEN")))
        public += slurm.of_the_job(name, lambda process: " ".join(process.cmdline()))
        folders = slurm.network[name].folder.glob("cl-*")
        assert {stat.S_IMODE(folder.stat().st_mode) for folder in folders} == {0o700}
    (token,) = tokens - {None}
    assert not [text for text in public if token in text]

    (slurm.gate / "open").touch()
    slurm.ends(job)
    assert_as_on_one_machine(stored(slurm.store), 4)


@pytest.mark.parametrize("head", ["localhost", "nowhere"])
def test_a_head_that_the_other_nodes_cannot_reach_is_refused(slurm, head):
    job = slurm.submit([], ANGULAR, COVERLAB_HEAD_HOST=head)
    assert f"they resolve {head} to" in slurm.ends(job, code=2)
