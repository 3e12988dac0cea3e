"""Random numbers for instance generators that stay the same on every machine and release."""

import math

import numpy as np
from numpy.typing import NDArray


def uniform(seed: int, stream: int, *shape: int) -> NDArray[np.float64]:
    """Numbers in [0, 1). Streams are independent, and a longer draw extends a shorter one.

    NumPy guarantees the raw output of its bit generators, but not what `Generator` makes of it.
    """
    bits = np.random.PCG64(np.random.SeedSequence([seed, stream])).random_raw(math.prod(shape))
    return ((bits >> np.uint64(11)) * 2.0**-53).reshape(shape)
