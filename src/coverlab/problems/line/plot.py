"""The discs along the segment, coloured by what each costs per unit of length."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection

from coverlab.context import Placement
from coverlab.problems.line.instance import Instance

_MOST_DISCS = 2000
_NARROWEST_LABELLED = 0.035
_LONGEST_LABEL = 14


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    """Draws the discs to scale and, since many discs are each tiny, their diameters below."""
    sensors = [sensor for sensor in placement if sensor.diameter]
    sites = np.array([sensor.site for sensor in sensors], np.intp)
    centres = np.array([sensor.x for sensor in sensors], float)
    diameters = np.array([sensor.diameter for sensor in sensors], float)
    costs = instance.fixed[sites] + instance.quadratic[sites] * diameters**2
    length = instance.length

    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    above.plot([0, length], [0, 0], color="black", linewidth=1, marker="|", markersize=12)
    above.set(xlim=(-0.02 * length, 1.02 * length), yticks=[])
    below.set(xlabel="position along the segment", ylabel="diameter")
    if not sensors:
        return
    above.set_title(
        f"{len(sensors):,} of {len(instance):,} sensors, cost {costs.sum():,.7g}", fontsize="medium"
    )
    half = max(0.55 * diameters.max(), 0.1 * length)
    above.set(ylim=(-half, half), aspect="equal", anchor="S")
    discs = EllipseCollection(
        diameters,
        diameters,
        np.zeros(len(sensors)),
        units="xy",
        offsets=np.column_stack([centres, np.zeros(len(sensors))]),
        offset_transform=above.transData,
        array=costs / diameters,
        alpha=0.6,
        edgecolors="face",
        rasterized=len(sensors) > _MOST_DISCS,
    )
    above.add_collection(discs, autolim=False)
    figure.colorbar(discs, ax=below, location="bottom", aspect=50, label="cost per unit of length")
    for sensor in sensors:
        if (sensor.diameter or 0) >= _NARROWEST_LABELLED * length:
            _label(above, sensor.id or str(sensor.site), sensor.x or 0)

    edges = np.append(0, centres + diameters / 2)
    below.plot(np.repeat(edges, 2)[1:-1], np.repeat(diameters, 2), color="black", linewidth=0.8)
    full = diameters >= instance.limit[sites] * (1 - 1e-6)
    if full.any():
        below.plot(centres[full], diameters[full], "v", color="tab:red", label="at its limit")
        below.legend(loc="lower right", fontsize="small")
    below.set_ylim(0, 1.15 * diameters.max())


def _label(axes: Any, name: str, centre: float) -> None:
    axes.annotate(
        name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…",
        (centre, 0),
        xytext=(0, 3),
        textcoords="offset points",
        ha="center",
        va="bottom",
        rotation=90 if len(name) > 3 else 0,
        fontsize="small",
        parse_math=False,
    )
