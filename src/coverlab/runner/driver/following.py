# FORWARD: tests pass `log_notices` in place of `Listener()` and `Listener().notice`
from coverlab.runner.events import Event, log_notices


class Listener:
    def __call__(self, event: Event) -> None:
        log_notices(event)

    notice = __call__
