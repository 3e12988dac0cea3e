"""The discs along the segment. There are no targets, and a site has no place of its own."""

import numpy as np

from coverlab.core.context import Placement
from coverlab.coverage.families.line.instance import Instance
from coverlab.coverage.geometry.outlines import outline
from coverlab.coverage.survey import Survey


def survey(instance: Instance, placement: Placement) -> Survey:
    centres = np.array([(sensor.x, 0.0) for sensor in placement], float).reshape(-1, 2)
    return Survey(
        np.empty((len(instance), 0)),
        sensors=centres,
        view=lambda sensor: [outline(centres[sensor], (placement[sensor].diameter or 0) / 2)],
        backdrop=[[(0.0, 0.0), (instance.length, 0.0)]],
    )
