"""The command line: its start, its errors and its exit codes.

A command parses its options, calls `coverlab.api`, and prints. It imports what it needs when it
runs, so that --help is quick.
"""

import gc
import io
import itertools
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from coverlab.cli.signals import Signals
from coverlab.core.collector import collect_rarely
from coverlab.core.errors import ClusterError, InputError, StoreError, TrackingError
from coverlab.runner.tracking.redaction import without_secrets

if TYPE_CHECKING:
    from coverlab.runner.execution.solver.process import SolverProcess

_SECRET_OPTION, _HANDOVER = "--tracking-uri", "_COVERLAB_ARGUMENTS"


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from coverlab.cli.commands import app

    return app


def main() -> None:
    _hide_secret_arguments()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack letters such as α
        sys.stdout.reconfigure(errors="backslashreplace")
    collect_rarely()
    # This process does no linear algebra, and idle threads would spin while the solver starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signals = Signals()
    try:
        with _head_start(sys.argv[1:]) as started:
            from coverlab.cli.commands import app

            app(prog_name="coverlab", obj=started)
    except (InputError, StoreError, ClusterError, TrackingError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as end:
        signals.received |= end.code == 130  # a command may have handled the signal itself
        raise
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        # A library may turn the interrupt into an error of its own, as a C module's import does.
        if not signals.received:
            raise
    finally:
        signals.ignore_during_clean_up()
        gc.freeze()  # or Python would search every module for garbage as it exits


def _hide_secret_arguments() -> None:
    """Takes a token or a password off the command line, which every user of the machine can read.

    It starts the program again without them, and hands them over in the private environment.
    """
    if handed := os.environ.pop(_HANDOVER, None):
        sys.argv[1:] = json.loads(handed)
        return
    words = sys.argv[1:]
    public = [
        without_secrets(word)
        if before == _SECRET_OPTION or word.startswith(f"{_SECRET_OPTION}=")
        else word
        for before, word in zip(sys.argv, words, strict=False)
    ]
    # If the two differ, another program has called `main`, and it must not start again.
    if public != words and sys.orig_argv[-len(words) :] == words:
        command = [sys.executable, *sys.orig_argv[1 : -len(words)], *public]
        with suppress(OSError):
            os.execve(sys.executable, command, os.environ | {_HANDOVER: json.dumps(words)})


@contextmanager
def _head_start(words: Sequence[str]) -> Iterator["SolverProcess | None"]:
    """For `solve`, the solver process imports its modules while this one reads the command."""
    if not words or words[0] != "solve":
        yield None
        return
    from coverlab.runner.execution.solver.process import SolverProcess

    given = dict(word.partition("=")[::2] for word in words)
    names = (given.get(key, "") for key in ("problem", "method"))
    process = SolverProcess(list(itertools.takewhile(str.isidentifier, names)))
    try:
        yield process
    finally:
        process.kill()
