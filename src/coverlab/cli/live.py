"""A picture that is kept up to date on a terminal, and that of one run's progress."""

import contextlib
import time
from collections.abc import Callable
from typing import Self

from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text

from coverlab.cli import display
from coverlab.cli.signals import Interrupts
from coverlab.core.context import TracePoint
from coverlab.runner.events import Event, Improved, Stage, StageBegan

_TITLES = {"building": "Preparing", "solving": "Solving", "judging": "Checking"}
_CHECKING = "Checking the best placement. Press Ctrl-C again to quit without it."


class LiveDisplay:
    """If it is `drawn`, it shows its picture within the block, and leaves nothing behind."""

    def __init__(
        self, console: Console, picture: Callable[[], RenderableType], *, drawn: bool
    ) -> None:
        self._drawn = drawn
        self._live = Live(console=console, get_renderable=picture, transient=True)

    def __enter__(self) -> Self:
        if self._drawn:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):  # the terminal was closed
            self._live.stop()

    def _log(self, text: str) -> None:
        """For what the picture would have shown."""
        if not self._drawn:
            display.say(text)


class RunDisplay(LiveDisplay):
    """One run's time, objective, bound and gap."""

    def __init__(self, time_limit: float | None, interrupts: Interrupts) -> None:
        self._time_limit, self._interrupts = time_limit, interrupts
        self._stage: Stage = "building"
        self._since, self._best, self._told = time.monotonic(), TracePoint(0.0, None, None), False
        console = Console(stderr=True)
        super().__init__(console, self._text, drawn=console.is_interactive)

    def show(self, event: Event) -> None:
        match event:
            case StageBegan(stage, spent):
                self._stage, self._since = stage, time.monotonic() - spent
            case Improved(point):
                self._best = point

    def interrupted(self) -> bool:
        """Whether to stop. While the evaluator is still at work, it tells the user so."""
        if self._interrupts.received and self._stage == "judging" and not self._told:
            self._told = True
            self._log(_CHECKING)
        return self._interrupts.received

    def _text(self) -> Text:
        clock = display.clock(time.monotonic() - self._since)
        if self._stage == "solving" and self._time_limit:
            clock += f" of {display.clock(self._time_limit)}"
        facts = [f"{_TITLES[self._stage]} {clock}"]
        if self._stage != "building":
            _, objective, bound = self._best
            facts += [f"objective {display.number(objective)}", f"bound {display.number(bound)}"]
            facts.append(f"gap {display.percent(self._best.gap)}")
        hint = _CHECKING if self._told else "Ctrl-C stops and keeps the best placement so far."
        return Text.assemble("  ".join(facts), "\n", (hint, "dim"))
