"""What every format of elevation grid is read into."""

from dataclasses import dataclass

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.systems import Floats

MAX_CELLS = 4_200_000  # a little over 2048 × 2048


@dataclass(frozen=True)
class Grid:
    """`heights` is rows × columns, with NaN where there is none.

    `to_map` is the 2 × 3 matrix that takes (column, row, 1) to the x and y of that cell's centre.
    `crs` and `height_unit` are as the file states them. `band` has the band's name and tags.
    """

    name: str
    heights: Floats
    to_map: Floats
    crs: str | None = None
    height_unit: str | None = None
    notes: tuple[str, ...] = ()
    band: str = ""

    @property
    def cell_size(self) -> float:
        return float(np.hypot(*self.to_map[:, :2]).max())

    def centres(self, most_each_way: int | None = None) -> Floats:
        """Rows of x and y: for every cell, or for an even sample that includes the corners."""
        sizes = self.heights.shape
        steps = (
            np.linspace(0, size - 1, min(size, most_each_way or size)).round() for size in sizes
        )
        row, column = (index.ravel() for index in np.meshgrid(*steps, indexing="ij"))
        return np.column_stack([a * column + b * row + c for a, b, c in self.to_map])


def check_cells(name: str, columns: int, rows: int) -> None:
    if columns * rows > MAX_CELLS:
        percent = max(int(100 * (MAX_CELLS / (columns * rows)) ** 0.5), 1)
        raise InputError(
            f"{name} has {columns:,} × {rows:,} cells, and the limit for a terrain is "
            f"{MAX_CELLS:,}. Crop it or make its cells larger, as with gdal_translate "
            f"-outsize {percent}% {percent}% -r average."
        )
    if min(columns, rows) < 2:
        raise InputError(f"{name} has {columns} × {rows} cells. A terrain needs at least 2 × 2.")
