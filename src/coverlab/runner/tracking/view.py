"""A saved view of MLflow's runs table. Without one it shows neither results nor keys."""

import json
from collections.abc import Iterable

KEY = "coverlab"
TAG = f"mlflow.sharedViewState.{KEY}"
_METRICS = ("objective", "bound", "gap", "seconds", "nodes")
_MOST_KEYS = 8


def saved_view(swept: Iterable[str], labelled: Iterable[str], created: int) -> str:
    """The value of the experiment's tag. `created` is in milliseconds since 1970."""
    columns = ["tags.`status`", *(f"metrics.`{name}`" for name in _METRICS)]
    columns += ["tags.`version`"]
    columns += [f"tags.`label.{group}`" for group in labelled]
    columns += [f"params.`{key}`" for key in list(swept)[:_MOST_KEYS]]
    state = json.dumps({"selectedColumns": columns})
    return json.dumps({"name": "Results and swept keys", "createdAt": created, "state": state})
