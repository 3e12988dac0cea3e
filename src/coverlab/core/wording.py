"""Counts, scores and users' text as they stand in a sentence."""


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def score_text(score: float | None) -> str:
    return "-" if score is None else f"{score:,.0f}" if score >= 100 else f"{score:.3g}"


def one_line(text: str) -> str:
    """Users' text with nothing in it that a format would take for a line's end or refuse."""
    return "".join(c if c.isprintable() else " " for c in text)
