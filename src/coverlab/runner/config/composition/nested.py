"""A config as nested mappings, reached by dotted keys."""

from collections.abc import Iterator, Mapping
from typing import Any

from coverlab.core.errors import InputError

Config = dict[str, Any]
ABSENT: Any = object()


def get_key(config: Any, key: str) -> Any:
    for name in key.split("."):
        config = config.get(name, ABSENT) if isinstance(config, dict) else ABSENT
    return config


def set_key(config: dict[str, Any], key: str, value: Any) -> None:
    """`ABSENT` removes the key. Mappings on the way are copied, since runs share them."""
    *path, last = key.split(".")
    for name in path:
        inner = config.get(name)
        if isinstance(inner, str) and "${" in inner:
            raise InputError(
                f"{key} cannot be set inside the interpolation {inner}. Set it in the key that "
                "the interpolation refers to."
            )
        if isinstance(inner, list):
            raise InputError(f"{key} cannot be set inside a list. Give the whole list.")
        if value is ABSENT and not isinstance(inner, dict):
            return
        config[name] = dict(inner) if isinstance(inner, dict) else {}
        config = config[name]
    if value is ABSENT:
        config.pop(last, None)
    else:
        config[last] = value


def merged(lower: Any, upper: Any) -> Any:
    """Mappings merge, and any other value replaces, as in Hydra."""
    if not (isinstance(lower, dict) and isinstance(upper, dict)):
        return upper
    return lower | {name: merged(lower.get(name), value) for name, value in upper.items()}


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is no mapping, under its dotted key."""
    if not isinstance(value, dict):
        yield key, value
        return
    for name, inner in value.items():
        yield from leaves(inner, f"{key}.{name}" if key else str(name))


def overlap(first: str, second: str) -> bool:
    """Whether two keys are equal, or one lies inside the other. The empty key is the root."""
    short, long = sorted((first, second), key=len)
    return not short or f"{long}.".startswith(f"{short}.")


def with_keys(config: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(config)
    for key, value in values.items():
        set_key(changed, key, value)
    return changed
