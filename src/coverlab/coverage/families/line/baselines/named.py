"""The MIQP with names: minimise Σ fᵢyᵢ + bᵢxᵢ² with Σ xᵢ = L and xᵢ ≤ uᵢyᵢ."""

import math

import numpy as np
from scipy import sparse

from coverlab.core.context import Placement
from coverlab.coverage.families.line.baselines.formulation import length_rows
from coverlab.coverage.families.line.filling import Discs
from coverlab.coverage.families.line.instance import Floats, Instance
from coverlab.mip import NamedModel, Program
from coverlab.mip.named import numbered
from coverlab.mip.program import Values

# The share of the length by which a solver's tolerances and a file's few digits may miss it.
_SLACK = 1e-4


def model(instance: Instance) -> NamedModel:
    count, sites, unit = len(instance), range(len(instance)), _unit(instance)
    reach, length, zeros = instance.reach / unit, instance.length / unit, np.zeros(count)

    def placement(values: Values) -> Placement:
        chosen = np.flatnonzero(values[:count])
        shares = _fitted(values[count + chosen] / length, reach[chosen] / length)
        return Discs(chosen, shares * instance.length)

    return NamedModel(
        Program(
            "min",
            np.concatenate([instance.fixed, zeros]),
            length_rows(reach, length),
            upper=np.concatenate([np.ones(count), reach]),
            integer=np.arange(2 * count) < count,
        ),
        [*numbered("place_s{}", sites), *numbered("diameter_s{}", sites)],
        ["length", *numbered("reach_s{}", sites)],
        placement,
        sparse.diags_array(np.concatenate([zeros, instance.quadratic * unit**2])),
        legend=[
            "place_s<site>: this sensor is on.",
            f"diameter_s<site>: its diameter{'' if unit == 1 else f', in units of {unit:g}'}.",
        ],
    )


def _unit(instance: Instance) -> float:
    """A power of ten that makes the length 100 to 1,000 units, unless the squares would vanish.

    With a length of 1, SCIP often branches for ever on a gap of 1e-8. The costs keep their unit.
    """
    power = math.floor(math.log10(instance.length))
    finer = (power - 2, power - 1)
    return 10.0 ** next((p for p in finer if instance.quadratic.min() * 100.0**p >= 1e-4), power)


def _fitted(shares: Floats, reach: Floats) -> Floats:
    """Takes out a solver's rounding, but does not improve its choice. Larger faults remain."""
    fitted = np.clip(shares, 0, reach)
    missing = 1 - fitted.sum()
    if np.abs(fitted - shares).max(initial=0) > _SLACK:
        return shares
    if abs(missing) > _SLACK:
        return fitted
    # In proportion to each disc if they can grow so far, which leaves the cost all but unchanged.
    room = fitted if missing < 0 else np.minimum(reach - fitted, fitted)
    if room.sum() < missing:
        room = reach - fitted
    return fitted + room * min(missing / room.sum(), 1) if room.any() else fitted
