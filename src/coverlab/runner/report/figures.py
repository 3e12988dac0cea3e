"""A figure of the report, and its files."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

from coverlab.runner.report.charts import Chart, draw

if TYPE_CHECKING:
    import matplotlib.figure

# No dates or random ids, so that the same runs give the same files. Journals refuse Type 3 fonts.
_SETTINGS = {"svg.hashsalt": "coverlab", "svg.fonttype": "none", "pdf.fonttype": 42, "font.size": 9}
_UNDATED = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Figure:
    """A `plain` figure runs no code of a family, so another process may draw it."""

    title: str
    notes: Sequence[str]
    draw: Callable[[], "matplotlib.figure.Figure"]
    plain: bool = False

    @classmethod
    def of(cls, chart: Chart) -> Self:
        return cls(chart.title, [*chart.notes, *chart.omissions()], partial(draw, chart), True)

    def render(self, formats: Sequence[str]) -> dict[str, bytes]:
        import matplotlib.style

        files = {}
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of glyphs that the font lacks
            figure = self.draw()
            for form in formats:
                file = io.BytesIO()
                figure.savefig(file, format=form, dpi=130, metadata=_UNDATED.get(form))
                files[form] = file.getvalue()
                # The layout costs as much as the drawing, and holds for every format.
                figure.set_layout_engine(None)
        return files
