"""Lists and hashes as they stand in a sentence."""

from collections.abc import Sequence

SHORT_HASH = 12
_MOST_LISTED = 24


def joined(texts: Sequence[str]) -> str:
    """As in "a, b and c". A long list keeps its start and its end."""
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:6])}, ..., {texts[-1]} ({len(texts):,} in all)"
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
