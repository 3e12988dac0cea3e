"""How finely each file gave its points, which converted coordinates no longer show."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.inputs.decimals import DEGREE, last_decimals
from coverlab.inputs.maps.keys import for_file, key_for_file
from coverlab.inputs.maps.places import Places
from coverlab.inputs.maps.points import Points


def precision_of(points: Points) -> NDArray[np.float64]:
    """Points that no file gave are exact."""
    return np.zeros(len(points)) if points.precision is None else points.precision


def with_precision(places: Places, params: DeploymentParams, key: str) -> Places:
    stated: Any = for_file(params.precision, key)
    if stated is None:
        return places
    name = key_for_file(params, "precision", key)
    precision = np.full(len(places.points), places.unit.length(stated, name))
    return replace(places, points=replace(places.points, precision=precision))


def lost_precision(points: Points) -> float:
    """What problem.precision must say for a file of these coordinates, or 0 if they show it."""
    shown = last_decimals(points.coordinates[:, :2]) * (DEGREE if points.geographic else 1)
    own = precision_of(points)
    return 0.0 if np.array_equal(shown, own) else float(own.min())
