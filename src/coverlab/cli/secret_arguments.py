"""Takes a token or a password off the command line, which every user of the machine can read."""

import contextlib
import json
import os
import sys

from coverlab.runner.tracking.redaction import without_secrets

_OPTION, _HANDOVER = "--tracking-uri", "_COVERLAB_ARGUMENTS"


def hide_secret_arguments() -> None:
    """Starts the program again without them, and hands them over in the private environment."""
    if handed := os.environ.pop(_HANDOVER, None):
        sys.argv[1:] = json.loads(handed)
        return
    words = sys.argv[1:]
    public = [
        without_secrets(word) if before == _OPTION or word.startswith(f"{_OPTION}=") else word
        for before, word in zip(sys.argv, words, strict=False)
    ]
    # If the two differ, another program has called `main`, and it must not start again.
    if public != words and sys.orig_argv[-len(words) :] == words:
        command = [sys.executable, *sys.orig_argv[1 : -len(words)], *public]
        with contextlib.suppress(OSError):
            os.execve(sys.executable, command, os.environ | {_HANDOVER: json.dumps(words)})
