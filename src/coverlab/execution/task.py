"""What a Ray worker does with a run."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from coverlab.execution.job import Job
from coverlab.execution.supervisor import Supervisor
from coverlab.inputs.files import InputFile
from coverlab.record import Record

# A file's name and SHA-256.
Label = tuple[str, str]
_WHEREABOUTS = "coverlab"


def portable_task() -> Callable[..., Any]:
    """A task that returns a record, or else a dict that says which node could not run it and why.

    Ray sends a nested function as code, and the arguments are plain data. So even a node that
    cannot import coverlab can answer.
    """

    def run(*arguments: Any) -> Any:
        import socket
        import traceback

        import ray
        from ray.experimental import internal_kv

        context = ray.get_runtime_context()
        node, task = context.get_node_id(), context.get_task_id()
        internal_kv._internal_kv_put(task, node, namespace=_WHEREABOUTS)
        try:
            from coverlab.execution.task import run_task

            return run_task(*arguments)
        except Exception as error:
            return {
                "node": node,
                "host": socket.gethostname(),
                "cause": f"{type(error).__name__}: {error}".splitlines()[0][:400].rstrip("."),
                "traceback": traceback.format_exc(),
            }
        finally:
            internal_kv._internal_kv_del(task, namespace=_WHEREABOUTS)

    return run


def node_of(reference: Any) -> str | None:
    """The node on which a task is under way, or None if it has not begun or has ended."""
    from ray.experimental import internal_kv

    node = internal_kv._internal_kv_get(reference.task_id().hex(), namespace=_WHEREABOUTS)
    return node.decode() if node else None


def run_task(
    config: Mapping[str, Any], plugins: Sequence[Label], inputs: Sequence[Label], *contents: bytes
) -> Record:
    """`contents` are the bytes of the plug-ins, then those of the inputs."""
    labelled = zip([*plugins, *inputs], contents, strict=True)
    files = [InputFile(name, sha256, data) for (name, sha256), data in labelled]
    by_hash = {file.sha256: file.data for file in files[len(plugins) :]}
    return _supervisor().run(Job(config, by_hash, files[: len(plugins)]))


@functools.cache
def _supervisor() -> Supervisor:
    """One for each worker, so that its process and that process's caches serve many runs."""
    return Supervisor()
