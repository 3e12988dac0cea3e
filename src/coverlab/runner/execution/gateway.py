"""The process that connects to Ray for the driver, and makes its calls.

Ray can hang in C code, where no signal is handled, and it exits without warning when its node
dies. The driver can give up on this process, and start another.
"""

import contextlib
import os
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from coverlab.core.collector import collect_rarely
from coverlab.core.errors import ClusterError, InputError
from coverlab.runner.execution import ray_internals
from coverlab.runner.execution.cgroups import usable_memory
from coverlab.runner.execution.joining import join
from coverlab.runner.execution.orphans import die_with, take_group_along
from coverlab.runner.execution.ray_calls import RayCalls, one_line


class Entry(NamedTuple):
    """The cluster to join, or with no address the one to start."""

    address: str | None
    workers: int
    store_bytes: int
    folder: Path


def serve(connection: Connection) -> None:
    """Answers each request with a pair: the result, and the error to raise in its place."""
    import ray

    with contextlib.suppress(EOFError, ConnectionError), contextlib.ExitStack() as stack:
        entry: Entry = connection.recv()
        try:
            if entry.address is None:
                _start(entry)
            else:
                stack.callback(join(entry.address, entry.folder, entry.store_bytes))
            stack.callback(ray.shutdown)
            calls = stack.enter_context(contextlib.closing(RayCalls()))
        except (InputError, ClusterError) as error:
            return connection.send((None, error))
        except Exception as error:
            return connection.send((None, ChildProcessError(one_line(error))))
        connection.send((None, None))
        while True:
            request = connection.recv()
            try:
                connection.send((calls.call(*request), None))
            except ClusterError as error:
                connection.send((None, error))


def _start(entry: Entry) -> None:
    options = {
        "address": "local",
        "num_cpus": entry.workers,
        "num_gpus": 0,
        "include_dashboard": False,
        "object_store_memory": entry.store_bytes,
    }
    ray_internals.leave_out_services()
    ray_internals.offer_at_most(usable_memory().free)
    ray_internals.connect(options, entry.folder)


if __name__ == "__main__":
    parent, pipe = map(int, sys.argv[1:])
    collect_rarely()
    die_with(parent)
    os.set_inheritable(pipe, False)
    take_group_along()  # Ray's agents would outlive a killed driver by a minute
    serve(Connection(pipe))
