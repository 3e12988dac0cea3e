"""What a placement does for each target, and what there is to draw, in any family's terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.inputs.maps.points import Points


@dataclass(frozen=True)
class Survey:
    """A sensor's number is its position in the placement. Positions are like the sites' own.

    - `sites` and `targets` come from `read_points`, or are arrays with a row of x, y for each.
    - `pairs` are three parallel arrays: a sensor, a target that it serves, and their distance.
    - `covered`, `uncertain` (covered, but may be missed) and `out_of_reach` (of every site) mark
      targets. By default a target is covered if it is in a pair.
    - `columns` are the family's own values for each target, such as its weight.
    - `view(sensor)` gives the outlines of its field of view, each an array of corners.
    - `kinds` names each sensor's kind, for the legend.
    - `sensors` are their positions, if they do not all stand at their sites.
    - `backdrop` are lines to draw, such as walls, each an array of corners.
    - `axes` are the two coordinates that run across and up the map. Outlines have only these.
    - `installed` are sensors that were there before. Their numbers follow the placement's, in
      `pairs`, `view` and `kinds`.
    """

    sites: Points | NDArray[np.float64]
    targets: Points | NDArray[np.float64] | None = None
    pairs: tuple[ArrayLike, ArrayLike, ArrayLike] = ((), (), ())
    covered: ArrayLike | None = None
    uncertain: ArrayLike | None = None
    out_of_reach: ArrayLike | None = None
    columns: Mapping[str, ArrayLike] = field(default_factory=dict)
    view: Callable[[int], Sequence[ArrayLike]] | None = None
    kinds: Sequence[str] = ()
    sensors: ArrayLike | None = None
    backdrop: Sequence[ArrayLike] = ()
    axes: tuple[int, int] = (0, 1)
    installed: Points | NDArray[np.float64] | None = None
