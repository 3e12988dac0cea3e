"""Validates one section of a config, and words pydantic's complaints as a user's keys."""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from coverlab.core.errors import InputError, complaint, suggest
from coverlab.core.problem import Params

P = TypeVar("P", bound=Params)
_SPAN = re.compile(r"(\d+)\s*(?:\.{2,3}|-|:)\s*(\d+)")
_PERCENT = re.compile(r"(\d*\.?\d+)\s*%")
# No list of values would have 000 or 050 in it.
_THOUSANDS = re.compile(r"(?=.*,0)\d{1,3}(,\d{3})+(\.\d+)?")
_SWEEP = re.compile(r"(range|choice|glob)\(.*\)|[^,]+(,[^,]+)+")


class BadValue(InputError):
    """A key's value is refused. `mistyped` is that value, if it is of the wrong kind."""

    def __init__(self, key: str, message: str, mistyped: Any = None) -> None:
        super().__init__(message)
        self.key, self.mistyped = key, mistyped

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args

    def in_full(self, origin: Path | None, is_axis: bool) -> str:
        """The message with the file that gave the value, and the spelling that was meant."""
        hint = _respelling(self.key, self.mistyped, in_config=bool(origin) and not is_axis)
        return " ".join(filter(None, [f"{origin}:" if origin else None, str(self), hint]))


def validate(
    kind: type[P], section: str, values: Mapping[str, Any], files: Mapping[str, bytes] | None = None
) -> P:
    """`files` maps hashes to contents, for a logged config that names its files by hash."""
    try:
        return kind.model_validate(dict(values), context=files)
    except ValidationError as error:
        errors = error.errors()
        message = _describe(errors, kind, section, values)
        if not errors[0]["loc"]:
            raise InputError(message) from None
        name, *inner = errors[0]["loc"]
        key, value = f"{section}.{name}".lstrip("."), values.get(str(name))
        if key == "solver.params" and inner and isinstance(value, dict):
            key, value = f"{key}.{inner[0]}", value.get(inner[0])
            message = f"{key}={str(value)[:80]}: give a number, a string, true or false."
        # A complaint about an item of a list does not mean that the list was meant as a sweep.
        mistyped = errors[0]["type"] != "extra_forbidden" and not (inner and type(inner[0]) is int)
        raise BadValue(key, message, value if mistyped else None) from None


def _respelling(key: str, value: Any, *, in_config: bool) -> str | None:
    """For a value that a key refused. In a Hydra config, only the sweeper's params can sweep."""
    text, axis = value.strip() if isinstance(value, str) else "", None
    if percent := _PERCENT.fullmatch(text):
        return f"Give a fraction: {key}={(Decimal(percent[1]) / 100).normalize():f}."
    if _THOUSANDS.fullmatch(text):
        return f"Write the number without commas, as {text.replace(',', '')}."
    if (span := _SPAN.fullmatch(text)) and int(span[1]) < int(span[2]) and key != "limits.time":
        axis = f"range({int(span[1])},{int(span[2]) + 1})"
    elif isinstance(value, list) and value and not any(isinstance(v, list | dict) for v in value):
        axis = ",".join(map(str, value))
    elif _SWEEP.fullmatch(text):
        axis = text
    if axis is None:
        return None
    if in_config:
        return f"For a sweep, put `{key}: {axis}` under hydra.sweeper.params."
    written = f"'{key}={axis}'" if "(" in axis else f"{key}={axis}"
    return f"For a sweep{f' from {span[1]} to {span[2]}' if span else ''}, write {written}."


def _describe(
    errors: list[Any], kind: type[Params], section: str, values: Mapping[str, Any]
) -> str:
    # Each member of a union complains. The one that got furthest is the one that was meant.
    first = max(
        (error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]),
        key=lambda error: len(error["loc"]),
    )
    cause = first.get("ctx", {}).get("error")
    message = complaint(first).strip()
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
    shown = "null" if values.get(name) is None else str(values.get(name))[:80]
    return f"{key}={shown}{inside}: {message}"
