"""Keeps passwords and tokens out of messages."""

import re

from coverlab.core.errors import TrackingError

_LONGEST_CAUSE = 400


def without_secrets(text: str) -> str:
    text = re.sub(r"(://[^/:@\s]*):[^\s]*@", r"\1:***@", text)
    return re.sub(r"(?i)\b(token|password|pwd)(\\?=|%3D)[^\s&#;'\"]+", r"\1\2***", text)


def cause_of(error: Exception) -> str:
    """One line that says why MLflow failed."""
    text = without_secrets(str(error).strip()).partition("\n")[0]
    if not (isinstance(error, TrackingError) or hasattr(error, "error_code")):
        text = f"{type(error).__name__}: {text}"
    return text.removeprefix("UNAUTHENTICATED: ")[:_LONGEST_CAUSE].rstrip(".")
