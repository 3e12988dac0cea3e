"""Sentences for the user that come with a result. Code goes by their kind, never by their words."""

from enum import StrEnum
from typing import Self

# How a plug-in's evaluator, whose notes are plain text, marks one as being about its placement.
_ON_PLACEMENT = "This placement "


class NoteKind(StrEnum):
    GENERAL = "general"  # about the input or the instance, so it holds for each run on them
    PLACEMENT = "placement"  # about one run's answer, so it is shown with that run alone
    REUSED = "reused"  # the result was copied from a run with another time limit
    ASSUMED_FLAT = "assumed_flat"  # a file gave no heights
    TWO_POSITIONS = "two_positions"  # a table has both x, y and lat, lon


class Note(str):
    """It is a string, so that it can stand among an evaluator's plain notes."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.GENERAL) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def as_note(text: str) -> Note:
    """For text that may have no kind yet: from an evaluator, or from an earlier store."""
    if isinstance(text, Note):
        return text
    text = str(text)
    return Note(text, NoteKind.PLACEMENT if text.startswith(_ON_PLACEMENT) else NoteKind.GENERAL)
