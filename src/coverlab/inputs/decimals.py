"""How many decimals a file gave its numbers."""

import numpy as np
from numpy.typing import NDArray

DEGREE = 111_200.0  # metres
_MOST_DECIMALS = 12


def last_decimals(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """0.01 for a row whose numbers need two decimals, and 0 if it was never rounded."""
    digits = np.zeros(len(rows))
    for places in range(_MOST_DECIMALS, -1, -1):
        with np.errstate(over="ignore"):
            digits[(rows.round(places) == rows).all(axis=1)] = 10.0**-places
    return digits
