"""Compass bearings, in degrees or as points such as NNE."""

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.tables.sheet import Mask
from coverlab.inputs.tables.table import Table

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {name: 22.5 * step for step, name in enumerate(_POINTS.split())}


def compass_point(bearing: float) -> str:
    return _POINTS.split()[round(bearing / 22.5) % 16]


def read_bearings(table: Table, needed: Mask, role: str = "bearing") -> NDArray[np.float64]:
    """Only the rows that need a bearing must have one."""
    values = np.array([_COMPASS.get(cell.strip().upper(), np.nan) for cell in table.text(role)])
    if (numeric := needed & np.isnan(values)).any():
        values[numeric] = table.where(numeric).numbers(role)
    return values
