"""Methods that tell on which node they run, and wait there until the test lets them go on."""

import ctypes
import os
import socket
import time
from pathlib import Path

from coverlab import Method, Params
from coverlab.coverage.families.angular import PROBLEM as ANGULAR
from coverlab.inputs.files import InputFile


class HeldParams(Params):
    ballast: InputFile | None = None
    crashes: int = 0


class HungryParams(Params):
    megabytes: int = 0


def _took_ticket(gate):
    """A ticket lets one run pass."""
    ticket = next(Path(gate).glob("ticket-*"), None)
    return ticket and not ticket.unlink()


def held(instance, params, context):
    node, gate = os.environ.get("TEST_NODE", "0"), os.environ.get("TEST_GATE")
    if gate:
        if (crashes := len(list(Path(gate).glob("crash-*")))) < params.crashes:
            Path(gate, f"crash-{crashes}").touch()
            ctypes.string_at(0)
        Path(gate, f"node-{node}-{socket.gethostname()}").touch()
        while not (Path(gate, "open").exists() or _took_ticket(gate)):
            time.sleep(0.05)
    context.metrics.update(node=int(node), niceness=os.nice(0))
    return ANGULAR.method("tuned").solve(instance, Params(), context)


def hungry(instance, params, context):
    """On their first tries, the large run grows only once the small one holds its memory."""
    holding = Path(os.environ["TEST_GATE"], "holding")
    while params.megabytes > 1000 and not holding.exists():
        time.sleep(0.05)
    kept = b"x" * params.megabytes * 2**20
    if not holding.exists():
        holding.touch()
        time.sleep(600)
    del kept
    return ANGULAR.method("tuned").solve(instance, Params(), context)


METHODS = {
    "angular": [
        Method("held", "Waits at a gate, then is tuned.", held, HeldParams),
        Method("hungry", "Takes memory at full speed, then is tuned.", hungry, HungryParams),
    ]
}
