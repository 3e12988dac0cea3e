"""Draws sites and the sectors of placed sensors on Matplotlib's axes, in the plane or on a map.

Importing this does not load Matplotlib, so a family's plot and survey can share a module.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import Placement
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.inputs.maps.points import Points

COLOUR = "tab:blue"


def map_positions(points: Points, sites: Points) -> NDArray[np.float64]:
    """Where to draw points. Longitudes stay beside the first site's, across the date line too."""
    positions = points.coordinates[:, :2].copy()
    if points.geographic:
        centre = sites.coordinates[0, 0]
        positions[:, 0] = (positions[:, 0] - centre + 180) % 360 - 180 + centre
    return positions


def draw_sectors(
    axes: Any, sites: Points, placement: Placement, sectors: int, reach: float
) -> None:
    """Draws a wedge of radius `reach` for each sensor."""
    from matplotlib.collections import PolyCollection

    centres = map_positions(sites, sites)[[sensor.site or 0 for sensor in placement]]
    outlines = [
        outline(centre, reach, sensor.sector or 0, sectors, sites.globe)
        for centre, sensor in zip(centres, placement, strict=True)
    ]
    axes.add_collection(
        PolyCollection(outlines, facecolor=(COLOUR, 0.13), edgecolor=(COLOUR, 0.5), linewidth=0.5)
    )


def draw_sites(axes: Any, sites: Points, placement: Placement) -> None:
    """Draws the candidates and the sensors, labelled for a legend, and sets up the axes."""
    positions = map_positions(sites, sites)
    used = positions[[sensor.site or 0 for sensor in placement]]
    size = float(np.clip(3000 / len(sites), 1, 16))
    axes.scatter(*positions.T, s=size, marker="+", c="0.6", linewidths=0.6, label="site", zorder=1)
    size = float(np.clip(3000 / max(1, len(used)), 2, 30))
    axes.scatter(*used.T, s=size, marker="^", c="black", linewidths=0, label="sensor", zorder=4)
    set_up_map(axes, sites)


def set_up_map(axes: Any, sites: Points) -> None:
    if sites.geographic:
        # Near a pole, true proportions would squash the map to a line.
        shrink = np.cos(np.radians(sites.coordinates[:, 1].mean()))
        axes.set(xlabel="longitude", ylabel="latitude")
        axes.set_aspect(1 / shrink if shrink > 0.05 else "auto")
        axes.locator_params(axis="x", nbins=4)
    else:
        axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 9))
