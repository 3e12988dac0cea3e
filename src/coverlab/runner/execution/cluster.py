# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.ray.startup import check_address
from coverlab.runner.execution.ray.startup import short_folder
from coverlab.runner.execution.ray.startup import quiet_environment
from coverlab.runner.execution.ray.startup import QUIET
from coverlab.runner.execution.ray.startup import LOOPBACK_ONLY
import contextlib, contextvars
from typing import Any, Iterator
from coverlab.runner.execution.ray import gateway as _new
CURRENT: contextvars.ContextVar[_new.Cluster] = contextvars.ContextVar("cluster")
@contextlib.contextmanager
def connected(*arguments: Any) -> Iterator[None]:  # use ray.gateway.connected, which gives the cluster
    with _new.connected(*arguments) as cluster:
        token = CURRENT.set(cluster)
        try: yield
        finally: CURRENT.reset(token)
