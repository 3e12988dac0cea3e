"""Hosts whose own name resolves to 127.0.1.1, as on Debian, and sweeps in which nothing starts."""

import contextlib
import secrets
import sys

import pytest

from coverlab.runner.execution.ray import addresses
from coverlab.runner.execution.ray.startup import QUIET
from tests.cluster.network import Network
from tests.cluster.rig import ANGULAR, NODE, PLUGIN, SMALL_NODE, ready, stored, sweep_command

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("reachability")]

ENV = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
HEAD = [*NODE, "--head", "--num-cpus=0", "--no-monitor", *SMALL_NODE]
WORKER = ["--address=head:6379", "--num-cpus=1", *SMALL_NODE]


@pytest.fixture
def network(tmp_path):
    with contextlib.ExitStack() as stack:
        network = Network(stack, tmp_path, ["head", "one"])
        for name in network.ips:
            hosts = network[name].folder / "hosts"
            hosts.write_text(
                f"127.0.1.1 {name}\n"
                + (tmp_path / "hosts").read_text().replace(f"{network.ips[name]} {name}\n", "")
            )
            network[name].run("mount", "--bind", hosts, "/etc/hosts")
            (network[name].folder / "held.py").write_bytes(PLUGIN.read_bytes())
            (network[name].folder / "ballast").write_bytes(bytes(1_000_000))
        yield network


def sweep(host, *arguments, **env):
    held = [*ANGULAR, "method=held", "method.ballast=ballast", "--plugin=held.py", *arguments]
    return host.start(sweep_command(*held, store="store", address="head:6379"), ENV | env)


def test_input_files_reach_workers_beside_the_head_and_away_from_it(network):
    head, one = network["head"], network["one"]
    ready(head.start([*HEAD, "--node-ip-address=head"], ENV))
    for number, (worker, driver) in enumerate([(one, head), (head, one)]):
        name = "one" if worker is one else "head"
        node = worker.start([*NODE, *WORKER, f"--node-ip-address={name}"], ENV)
        sweep(driver).ends()
        assert [run.environment["host"] for run in stored(driver.folder / "store")] == [name]
        if not number:
            node.family()[1].terminate()
            node.process.wait()
    refused = one.start([*NODE, *WORKER, "--node-ip-address=127.0.0.1"], ENV)
    assert "give 10.77.0.2" in refused.ends(2)


def test_a_head_with_two_networks_takes_that_of_its_default_route_or_asks(network):
    head = network["head"]
    for words in ("link add eth1 up type veth peer name end", "link set end up"):
        head.run("ip", *words.split())
    head.run("ip", "address", "add", "10.78.0.1/24", "dev", "eth1")
    said = head.start([*HEAD, "--node-ip-address=head"], ENV).ends(2)
    assert all(part in said for part in ("resolves to 127.0.1.1", "10.77.0.1", "10.78.0.1"))
    head.run("ip", "route", "add", "default", "dev", "eth1")  # which leads nowhere
    script = f"import {addresses.__name__} as a; print(a.ip_of_head('head'))"
    assert head.run(sys.executable, "-c", script).stdout == "10.78.0.1\n"


def test_a_head_that_gives_a_loopback_address_is_named_as_the_cause(network):
    head, one = network["head"], network["one"]
    ready(head.start([*HEAD, "--node-ip-address=127.0.1.1"], ENV))
    for command in (one.start([*NODE, *WORKER], ENV), sweep(one)):
        assert "--node-ip-address 10.77.0.1" in command.ends(2)
    (one.folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    ready(
        one.start(["ray", "start", "--block", *WORKER, "--node-ip-address=10.77.0.2"], ENV | QUIET)
    )
    said = sweep(head, COVERLAB_WAIT_FOR_NODES=0).ends(1)
    assert all(fact in said for fact in ("gets no runs", "Ray on head", "127.0.1.1"))
