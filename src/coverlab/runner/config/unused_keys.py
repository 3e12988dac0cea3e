"""Finds the keys of a sweep that no run takes. Most are mistakes, and none passes in silence."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.nested import ABSENT, get_key, leaves, overlap
from coverlab.runner.config.keys import RUN_KEYS, accepts, complaint_about, is_own_key, same_ending

# What an experiment says of itself, beside the config of its runs.
ABOUT = ("description", "report")


@dataclass(frozen=True)
class GivenKey:
    """`may_idle` is true for a user's own key that was defined, and not only given a value."""

    key: str
    origin: Path | None
    may_idle: bool


def unused_keys(blocks: Sequence[Block]) -> list[GivenKey]:
    used: dict[GivenKey, bool] = {}
    for block in blocks:
        for given in _given(block):
            used[given] = used.get(given, False) or is_used(given.key, block)
    return [given for given, is_taken in used.items() if not is_taken]


def is_used(key: str, block: Block) -> bool:
    if is_own_key(key):
        return any(overlap(key, other) for other in block.references)
    return accepts(block.problem, block.method, key)


def idle_keys(unused: Iterable[GivenKey], blocks: Sequence[Block]) -> Iterator[str]:
    """Refuses a key that looks like a mistake, and names the others for a notice."""
    swept = [(block.problem, block.method) for block in blocks]
    own = {key for b in blocks for key, _ in leaves(b.composed.values) if is_own_key(key)}
    for given in unused:
        key, where = given.key, f"{given.origin}: " if given.origin else ""
        meant = same_ending(key, swept)
        misspelt = difflib.get_close_matches(key.partition(".")[0], RUN_KEYS, cutoff=0.85)
        if not given.may_idle or misspelt or (meant and given.origin is None):
            raise InputError(where + complaint_about(key, swept, own))
        yield f"{key} (did you mean {meant}?)" if meant else key


def _given(block: Block) -> Iterator[GivenKey]:
    composed = block.composed
    for name, section in composed.values.items():
        origin = composed.origin(str(name))
        if name in ("problem", "method"):
            keys = (f"{name}.{key}" for key in section if key != "name")
            # coverlab's own file for a method is shared by all families, and some lack its keys.
            yield from (GivenKey(k, file, False) for k in keys if (file := composed.origin(k)))
        elif "." in str(name):
            raise InputError(
                f"{origin}: Hydra reads {name} as a single key with dots in its name. Nest it, as "
                f"in `{name.replace('.', ': {', 1)}: ...}}`, or put it under hydra.sweeper.params."
            )
        elif is_own_key(str(name)) and name not in ABOUT:
            yield GivenKey(str(name), origin, True)
    for axis in block.offered:
        for key in axis.keys:
            defined = axis.adds or get_key(composed.values, key) is not ABSENT
            yield GivenKey(key, axis.origin, is_own_key(key) and defined)
