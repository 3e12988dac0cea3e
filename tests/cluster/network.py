"""Test hosts on a network of their own, with no route out.

Each has its own network, processes, host name and folder `local`. The namespaces have no names,
so they vanish with the process that holds them, even when the test is killed.
"""

import contextlib
import itertools
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

from coverlab.runner.execution.ray.startup import short_folder
from tests.cluster.rig import Program, environment

_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]


def need(*programs):
    if missing := [p for p in programs if not shutil.which(p, path=environment()["PATH"])]:
        pytest.skip(f"not installed: {', '.join(missing)}")


class Host:
    """`folder` is where the test sees what the host has at `local`."""

    def __init__(self, stack, folder, local):
        self.folder, self._local, self._stack = folder, local, stack
        self._logs = (folder / f"{number}.log" for number in itertools.count())
        folder.mkdir()
        command = [*_UNSHARE, "sh", "-c", "echo; read _"]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(holder).stdout.readline()
        self.pid = psutil.Process(holder.pid).children()[0].pid
        self.run("mount", "--bind", folder, local)
        self.run("ip", "link", "set", "lo", "up")

    def command(self, command, cwd="/"):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--pid", "--mount"]
        return [*enter, "env", f"--chdir={cwd}", *map(str, command)]

    def run(self, *command, check=True):
        done = subprocess.run(
            self.command(command), capture_output=True, text=True, env=environment()
        )
        assert done.returncode == 0 or not check, done.stderr
        return done

    def programs(self):
        """The names of the live processes, less the one that holds the host."""
        rows = map(str.split, self.run("ps", "-eo", "pid=,stat=,comm=").stdout.splitlines())
        return [row[2] for row in rows if row[0] != "1" and row[1][0] != "Z" and row[2] != "ps"]

    def start(self, command, env=None, cwd=None):
        env = {"HOME": self._local, "TMPDIR": self._local} | (env or {})
        program = Program(self.command(command, cwd or self._local), next(self._logs), env)
        return self._stack.enter_context(program)


class Network:
    def __init__(self, stack, folder, names):
        need("unshare", "nsenter", "ip", "ps")
        probe = subprocess.run([*_UNSHARE, "true"], capture_output=True, text=True)
        if probe.returncode:
            pytest.skip(f"namespaces are not allowed: {probe.stderr.strip()}")
        self.local = stack.enter_context(short_folder())
        self.ips = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        lines = [f"{ip} {name}\n" for name, ip in {"localhost": "127.0.0.1", **self.ips}.items()]
        (folder / "hosts").write_text("".join(lines))
        self._switch = Host(stack, folder / "switch", self.local)
        self._ip("link add switch up type bridge")
        self._hosts = {name: Host(stack, folder / name, self.local) for name in names}
        for name, host in self._hosts.items():
            self._ip(f"link add to-{name} type veth peer name eth0 netns {host.pid}")
            self._ip(f"link set to-{name} master switch up")
            host.run("ip", "address", "add", f"{self.ips[name]}/24", "dev", "eth0")
            host.run("ip", "link", "set", "eth0", "up")
            host.run("hostname", name)
            host.run("mount", "--bind", folder / "hosts", "/etc/hosts")
            routes = host.run("ip", "route").stdout.splitlines()
            assert [route.split()[0] for route in routes] == ["10.77.0.0/24"]

    def __getitem__(self, name):
        return self._hosts[name]

    @contextlib.contextmanager
    def cut_off(self, name):
        """Packets vanish, and neither side is told."""
        self._ip(f"link set to-{name} nomaster")
        yield
        self._ip(f"link set to-{name} master switch")

    def bytes_received(self, name):
        lines = Path(f"/proc/{self[name].pid}/net/dev").read_text().splitlines()
        return next(int(line.split(":")[1].split()[0]) for line in lines if "eth0:" in line)

    def _ip(self, words):
        # In the switch's network only: the peer's process id is one of the test's.
        enter = ["nsenter", f"--target={self._switch.pid}", "--net"]
        subprocess.run([*enter, "ip", *words.split()], check=True)
