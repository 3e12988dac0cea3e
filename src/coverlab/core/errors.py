"""The errors that a user can fix, and help with their wording."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

_MOST_LISTED = 40


class InputError(ValueError):
    """Bad usage, config or input. The message names the cause and the fix."""


class StoreError(OSError):
    """The store cannot be written. What it held before is intact."""


class ClusterError(RuntimeError):
    """The Ray cluster cannot start, or cannot go on with the sweep."""


class TrackingError(RuntimeError):
    """MLflow cannot be written to, or its UI cannot start. The store is not affected."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a wrong one, or else all of them."""
    names = sorted(set(known))
    nearest = difflib.get_close_matches(name, names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    if len(names) > _MOST_LISTED:
        nearest = difflib.get_close_matches(name, names, n=5, cutoff=0)
        return f"The most similar of the {len(names):,} names are {', '.join(nearest)}."
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def complaint(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors as the end of a sentence: our validator's words, or else its own."""
    cause = fault.get("ctx", {}).get("error")
    return str(cause or fault["msg"].replace("Input should", "it should"))
