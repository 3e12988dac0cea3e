"""FORWARD: `say` belongs in display.py."""

import contextlib
import sys

from coverlab.cli.display import printable


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # as with `2>&1 | head`, or a closed terminal
        print(printable(text), file=sys.stderr)
