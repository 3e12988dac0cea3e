"""How the series of a chart differ: in dashes, marker and hatching too, for print in grey."""

from dataclasses import dataclass
from typing import Any, Self

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "osD^vP<>*hXpd8H."
_DASHES = ((), (5, 2), (6, 2, 1.5, 2), (11, 3), (6, 1.5, 1.5, 1.5, 1.5, 1.5), (3, 4), (10, 2, 4, 2))
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "||||", "oo")
_WIDE_HATCHES = ("++", "//", "..", "\\\\", "xx", "--", "||", "**")


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str
    dashes: tuple[float, ...]
    hatch: str

    @classmethod
    def numbered(cls, number: int) -> Self:
        choices: tuple[Any, ...] = (_COLOURS, _MARKERS, _DASHES, _HATCHES + _WIDE_HATCHES)
        return cls(*(own[number % len(own)] for own in choices))

    def points(self) -> dict[str, Any]:
        """Hollow markers, so that one does not hide another."""
        return {"color": self.colour, "marker": self.marker, "ms": 5.5, "mfc": "none", "mew": 1.1}

    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "lw": 1.3,
        }

    def bars(self) -> dict[str, Any]:
        """A pale fill, so that the hatching shows."""
        pale = tuple((255 + part) / 510 for part in bytes.fromhex(self.colour[1:]))
        return {
            "facecolor": pale,
            "edgecolor": "#222222",
            "hatch": self.hatch,
            "lw": 0.5,
        }
