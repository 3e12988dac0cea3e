"""A method that tells on which node it runs, and waits there until the test lets it go on."""

import os
import socket
import time
from pathlib import Path

from coverlab import Method, Params
from coverlab.inputs.files import InputFile
from coverlab.problems.angular import PROBLEM as ANGULAR


class HeldParams(Params):
    ballast: InputFile | None = None


def held(instance, params, context):
    node, gate = os.environ.get("TEST_NODE", "0"), os.environ.get("TEST_GATE")
    if gate:
        Path(gate, f"node-{node}-{socket.gethostname()}").touch()
        while not Path(gate, "open").exists():
            time.sleep(0.05)
    context.metrics.update(node=int(node), niceness=os.nice(0))
    return ANGULAR.method("tuned").solve(instance, Params(), context)


METHODS = {"angular": [Method("held", "Waits at a gate, then is tuned.", held, HeldParams)]}
