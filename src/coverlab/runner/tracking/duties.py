"""What the mirror's process does: follow a sweep, and bring whole experiments up to date."""

from collections.abc import Callable, Sequence

from coverlab.runner.store import Store
from coverlab.runner.store.sweep_status import read_status
from coverlab.runner.tracking.database import replace_if_unusable
from coverlab.runner.tracking.inbox import Inbox
from coverlab.runner.tracking.live import LiveRuns, close_abandoned
from coverlab.runner.tracking.lock import MirrorLock
from coverlab.runner.tracking.mirror import Mirror
from coverlab.runner.tracking.removed import drop_removed_experiments

_GATHER_SECONDS = 0.5
_RETRY_SECONDS = 5.0


class Duties:
    """`answer` tells the driver something, and without arguments that the work goes on."""

    def __init__(
        self,
        store: Store,
        uri: str | None,
        experiments: Sequence[str],
        answer: Callable[..., None],
        *,
        with_inputs: bool = True,
    ) -> None:
        self._store, self._uri, self._answer = store, uri, answer
        self._experiments, self._with_inputs = list(experiments), with_inputs
        self._mirrors: dict[str, Mirror] = {}
        self.written = 0

    def check_database(self, *, hurry: bool) -> None:
        if self._uri is not None:
            return
        with MirrorLock(self._store):
            notice = replace_if_unusable(self._store, self._answer, hurry=hurry)
        if notice:
            self._answer(notice=notice)
            others = (listing.name for listing in self._store.listings())
            self._experiments += [name for name in others if name not in self._experiments]

    def follow(self, inbox: Inbox, token: str, swept: Sequence[str]) -> None:
        """Until the sweep ends. It may last for days, so it outlives a fault of MLflow."""
        name, live, failed = self._experiments[0], LiveRuns(token), False
        pruned = False
        while True:
            ended = inbox.ended.is_set()
            try:
                if name not in self._mirrors:
                    mirror = self._mirror(name)
                    mirror.learn_keys(swept)
                    if failed:
                        self.written += mirror.update(self._store.listing(name).run_ids)
                    close_abandoned(mirror)
                status, mirror = read_status(self._store, token), self._mirror(name)
                self.written += mirror.update(inbox.take())
                if self.written and not pruned:  # old and new results must not stand together
                    mirror.prune()
                    pruned = True
                if ended:
                    return close_abandoned(mirror, ended=token)
                if status:
                    self.written += live.follow(mirror, status.running)
                inbox.ended.wait(_GATHER_SECONDS)
            except Exception:
                reached, failed = self._mirrors.pop(name, None), True
                if ended or (inbox.ended.is_set() and not reached):
                    raise
                inbox.ended.wait(_RETRY_SECONDS)

    def catch_up(self) -> None:
        for name in self._experiments:
            mirror = self._mirror(name)
            mirror.learn_keys()
            self.written += mirror.update(self._store.listing(name).run_ids)
            close_abandoned(mirror)
            mirror.prune()
            mirror.summarise()
            del self._mirrors[name]
        drop_removed_experiments(self._store, self._uri, self._answer)

    def remove(self) -> None:
        for name in self._experiments:
            self._mirror(name).prune()
        drop_removed_experiments(self._store, self._uri, self._answer)

    def _mirror(self, name: str) -> Mirror:
        if name not in self._mirrors:
            self._mirrors[name] = Mirror(
                self._store, self._uri, name, self._answer, with_inputs=self._with_inputs
            )
        return self._mirrors[name]
