"""Validates one section of a config, and words pydantic's complaints as a user's keys."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from coverlab.errors import InputError, suggest
from coverlab.problems.base import Params

P = TypeVar("P", bound=Params)


def validate(
    kind: type[P], section: str, values: Mapping[str, Any], files: Mapping[str, bytes] | None = None
) -> P:
    """`files` maps hashes to contents, for a logged config that names its files by hash."""
    try:
        return kind.model_validate(dict(values), context=files)
    except ValidationError as error:
        raise InputError(_describe(error.errors(), kind, section, values)) from None


def _describe(
    errors: list[Any], kind: type[Params], section: str, values: Mapping[str, Any]
) -> str:
    # Each member of a union complains. The one that got furthest is the one that was meant.
    first = max(
        (error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]),
        key=lambda error: len(error["loc"]),
    )
    cause = first.get("ctx", {}).get("error")
    message = (str(cause) if cause else first["msg"].replace("Input should", "it should")).strip()
    message += "" if message.endswith((".", "?")) else "."
    if not first["loc"]:
        return message

    name, *inner = first["loc"]
    key = f"{section}.{name}" if section else name
    if first["type"] == "extra_forbidden" and not inner:
        known = [f"{section}.{field}" for field in kind.model_fields]
        return f"There is no key {key}. {suggest(key, known)}"
    if first["type"] == "missing" and not inner:
        return f"{key} has no default. Give it as {key}=VALUE."
    if isinstance(cause, InputError):
        return message if message.startswith(key) else f"{key}: {message}"
    where = [part for part in inner if isinstance(part, int) or part.isidentifier()]
    inside = f" (at {'.'.join(map(str, where))})" if len(inner) > 1 and where else ""
    return f"{key}={str(values.get(name))[:80]}{inside}: {message}"
