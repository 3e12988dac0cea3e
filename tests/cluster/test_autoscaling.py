"""What an autoscaler sees of a sweep, and what Ray's own autoscaler makes of it."""

import contextlib
import json
import sys
from importlib import resources

import pytest
import yaml

from tests.cluster.loopback import Cluster
from tests.cluster.rig import ANGULAR, HELD, PLUGIN, ROOT, free_port, stored
from tests.commands import named, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("autoscaling")]

GB = 2**30
# Prints the number of pending requests for each amount of memory, as an autoscaler gets them.
WATCH_DEMAND = """
import collections, json, sys, time
from ray._raylet import GcsClient
from ray.autoscaler.v2.sdk import get_cluster_resource_state

head = GcsClient(address=sys.argv[1])
while True:
    counts = collections.Counter()
    for each in get_cluster_resource_state(head).pending_resource_requests:
        counts[round(each.request.resources_bundle["memory"] / 2**30)] += each.count
    print("demand", json.dumps(+counts), flush=True)
    time.sleep(0.2)
"""


def test_waiting_runs_are_demand_until_they_are_done_or_their_driver_is_killed(tmp_path):
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        watch = stack.enter_context(
            cluster.start([sys.executable, "-c", WATCH_DEMAND, cluster.address])
        )

        def demand_becomes(counts):
            watch.until(lambda: watch.output().endswith(f"demand {json.dumps(counts)}\n"))

        with cluster.sweep(*HELD, "seed=range(30)", "limits.memory=1GB", "--name=all"):
            demand_becomes({1: 30})
            with cluster.sweep(*HELD, "seed=range(30)", "limits.memory=2GB", "--workers=5"):
                watch.until(lambda: '"2": 5' in watch.output().splitlines()[-1])
            demand_becomes({1: 30})
            assert '"2": 6' not in watch.output()
            stack.enter_context(cluster.worker(1, TEST_GATE=tmp_path))
            wait_until(lambda: any(tmp_path.glob("node-*")))
            demand_becomes({1: 29})
            for number in range(20):
                (tmp_path / f"ticket-{number}").touch()
            demand_becomes({1: 9})
        demand_becomes({})


def test_rays_autoscaler_grows_from_no_workers_and_adds_a_larger_node(tmp_path):
    config = yaml.safe_load(
        (resources.files("ray") / "autoscaler/_private/readonly/defaults.yaml").read_text()
    )
    head, port = "f" * 51 + "00000", free_port()  # the id that Ray's provider for tests expects
    config["provider"] |= {
        "type": "external",
        "module": "tests.cluster.provider.Provider",
        "gcs_address": f"127.0.0.1:{port}",
        "launch_multiple": True,
    }
    config |= {"max_workers": 2, "idle_timeout_minutes": 0.2}
    for name, memory in (("small", GB), ("large", 4 * GB)):
        offer = {"CPU": 1, "memory": memory}
        config["available_node_types"][name] = {
            "resources": offer,
            "node_config": {},
            "max_workers": 1,
        }
    (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(config))
    with contextlib.ExitStack() as stack:
        cluster = Cluster(
            stack,
            [f"--autoscaling-config={tmp_path / 'cluster.yaml'}"],
            port,
            RAY_enable_autoscaler_v2=1,
            RAY_FAKE_CLUSTER=1,
            PYTHONPATH=ROOT,
            RAY_CLOUD_INSTANCE_ID=head,
            RAY_NODE_TYPE_NAME="ray.head.default",
            AUTOSCALER_UPDATE_INTERVAL_S=1,
            TEST_GATE=tmp_path,
        )

        def nodes():
            return len(named("raylet/raylet", cluster.head.family())) - 1

        with cluster.sweep(*HELD, "limits.memory=500MB", "--name=small") as holding:
            holding.until(lambda: any(tmp_path.glob("node-*")))
            assert nodes() == 1
            words = [*ANGULAR, "limits.memory=3GB", "--plugin", PLUGIN, "--name=large"]
            with cluster.sweep(*words) as driver:
                assert "No node can give" in driver.ends()
            (tmp_path / "open").touch()
            holding.ends()
        assert [run.status for run in stored(cluster.store, "large")] == ["optimal"]
        cluster.head.until(lambda: nodes() == 0)
