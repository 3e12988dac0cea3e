"""The MIQP with names: minimise Σ fᵢyᵢ + bᵢL²xᵢ², where xᵢ is a diameter over the length L.

Shares keep the rows near 1 whatever the unit of length is, and the costs keep their own unit.
"""

import numpy as np
from scipy import sparse

from coverlab.context import Placement
from coverlab.mip import NamedModel, Program
from coverlab.mip.named import numbered
from coverlab.mip.program import Values
from coverlab.problems.line.baselines.formulation import length_rows
from coverlab.problems.line.filling import Discs
from coverlab.problems.line.instance import Floats, Instance

# The share of the length by which a solver's tolerances and a file's few digits may miss it.
_SLACK = 1e-4
_LEGEND = (
    "place_s<site>: this sensor is on.",
    "share_s<site>: its diameter, as a share of the length.",
)


def model(instance: Instance) -> NamedModel:
    count, sites = len(instance), range(len(instance))
    reach, zeros = instance.reach / instance.length, np.zeros(count)

    def placement(values: Values) -> Placement:
        chosen = np.flatnonzero(values[:count])
        return Discs(chosen, _fitted(values[count + chosen], reach[chosen]) * instance.length)

    return NamedModel(
        Program(
            "min",
            np.concatenate([instance.fixed, zeros]),
            length_rows(reach),
            upper=np.concatenate([np.ones(count), reach]),
            integer=np.arange(2 * count) < count,
        ),
        [*numbered("place_s{}", sites), *numbered("share_s{}", sites)],
        ["length", *numbered("reach_s{}", sites)],
        placement,
        sparse.diags_array(np.concatenate([zeros, instance.quadratic * instance.length**2])),
        legend=_LEGEND,
    )


def _fitted(shares: Floats, reach: Floats) -> Floats:
    """Takes out a solver's rounding, but does not improve its choice. Larger faults remain."""
    fitted = np.clip(shares, 0, reach)
    missing = 1 - fitted.sum()
    if abs(missing) > _SLACK or np.abs(fitted - shares).max(initial=0) > _SLACK:
        return shares
    # In proportion to each disc if they can grow so far, which leaves the cost all but unchanged.
    room = fitted if missing < 0 else np.minimum(reach - fitted, fitted)
    if room.sum() < missing:
        room = reach - fitted
    return fitted + room * min(missing / room.sum(), 1) if room.any() else fitted
