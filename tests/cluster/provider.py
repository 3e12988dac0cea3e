"""A cloud for Ray's autoscaler, whose machines are nodes on loopback."""

import os
import subprocess

from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider
from ray.autoscaler.tags import TAG_RAY_NODE_STATUS, TAG_RAY_USER_NODE_TYPE

from tests.cluster.rig import NODE, SMALL_NODE


class Provider(FakeMultiNodeProvider):
    """Ray's own cannot give a node a size."""

    def _create_node_with_resources_and_labels(self, config, tags, count, resources, labels):
        id_, group = self._next_hex_node_id(), tags[TAG_RAY_USER_NODE_TYPE]
        offer = [f"--num-cpus={resources['CPU']}", f"--memory={resources['memory']}"]
        node = subprocess.Popen(
            [*NODE, "--address", self._gcs_address, *offer, *SMALL_NODE],
            env=os.environ | {"RAY_CLOUD_INSTANCE_ID": id_, "RAY_NODE_TYPE_NAME": group},
        )
        with self.lock:
            self._nodes[id_] = {"tags": tags | {TAG_RAY_NODE_STATUS: "up-to-date"}, "node": node}

    def _terminate_node(self, node):
        node["node"].terminate()
        node["node"].wait()
