"""Counts and lists as they stand in a sentence."""

from collections.abc import Sequence

_MOST_LISTED = 24


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def joined(texts: Sequence[str]) -> str:
    """As in "a, b and c". A long list keeps its start and its end."""
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:6])}, ..., {texts[-1]} ({len(texts):,} in all)"
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
