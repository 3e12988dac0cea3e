"""A map of an angular placement: sectors, and targets by their chance of detection."""

from typing import Any

import numpy as np

from coverlab.context import Placement
from coverlab.errors import InputError
from coverlab.problems.angular.evaluate import miss_probabilities
from coverlab.problems.angular.instance import Instance
from coverlab.problems.sector_plot import draw_sectors, draw_sites, map_positions


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    sites, weights = instance.sites, instance.weights
    placement = sites.decisions(placement)
    if not (sites.coordinates.size and instance.targets.coordinates.size):
        raise InputError("A plot needs coordinates: give problem.sites and problem.targets too.")
    axes = figure.add_subplot()
    if instance.roads is None:  # a range along roads is no circle
        for reach in sorted({instance.sure_range, instance.max_range}):
            draw_sectors(axes, sites, placement, instance.sectors, reach, instance.earth_radius)

    positions, miss = (
        map_positions(instance.targets, sites),
        miss_probabilities(instance, placement),
    )
    largest = float(np.clip(8000 / len(weights), 2, 50))
    sizes = largest * (0.2 + 0.8 * weights / (weights.max() or 1))
    style: dict[str, Any] = {"linewidths": 0, "zorder": 3}
    for label, shown, colour in (
        ("covered", miss == 0, "#1b7837"),
        ("missed", miss == 1, "#d6604d"),
    ):
        if shown.any():
            marker = "o" if label == "covered" else "X"
            axes.scatter(
                *positions[shown].T, sizes[shown], colour, marker=marker, label=label, **style
            )
    partly = (miss > 0) & (miss < 1)
    if partly.any():
        chance = 1 - miss[partly]
        dots = axes.scatter(*positions[partly].T, sizes[partly], chance, cmap="cividis_r", **style)
        figure.colorbar(dots, ax=axes, label="chance of detection, where uncertain", shrink=0.6)

    draw_sites(axes, sites, placement)
    share = 1 - float(weights @ miss) / (weights.sum() or 1)
    axes.set_title(f"{len(placement)} sensors cover {share:.1%} of the weight")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
