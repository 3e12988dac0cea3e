"""Shows an autoscaler the runs that the driver has not sent yet.

Each is represented by a task that needs as much, but refuses every node that exists. Ray's
`request_resources` would not do: a cluster has only one such request, which a second sweep would
overwrite, and it would keep the nodes alive for good after the driver was killed.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple


class Needs(NamedTuple):
    """What a task reserves, and the ids of the nodes that it must not go to."""

    cores: int
    memory: int | None
    avoided: tuple[str, ...]

    def options(self) -> dict[str, Any]:
        """For Ray, where they differ from a plain task's."""
        options: dict[str, Any] = {"memory": self.memory} if self.memory else {}
        if self.cores > 1:
            options["num_cpus"] = self.cores
        if self.avoided:
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(self.avoided)})"}
        return options


class Demand:
    def __init__(self) -> None:
        import ray

        def waiting_run() -> None:
            """Runs on a new node until the driver sees that node. Most must still be waiting."""
            import time

            time.sleep(0.2)

        self._ray, self._task = ray, ray.remote(num_cpus=1, max_retries=0)(waiting_run)
        self._placeholders: dict[Needs, list[Any]] = {}

    def show(self, runs: Sequence[Needs]) -> None:
        """Replaces what was shown before."""
        counts = Counter(runs)
        for needs, sent in self._placeholders.items():
            # Ray asks for up to ten workers, or one a node, and withdraws these only all at once.
            stuck = counts[needs] < min(len(sent), 10 + len(needs.avoided))
            while len(sent) > (0 if stuck else counts[needs]):
                self._ray.cancel(sent.pop())
        self._placeholders = {needs: self._placeholders.get(needs, []) for needs in counts}
        for needs, sent in self._placeholders.items():
            task = self._task.options(**needs.options())
            sent += [task.remote() for _ in range(counts[needs] - len(sent))]
