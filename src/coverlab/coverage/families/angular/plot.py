"""What an angular placement achieves: as a survey of the targets, and drawn on a map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import Placement
from coverlab.coverage.families.angular.evaluate import miss_probabilities, sightings, unreachable
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.geometry.field_of_view import sector_views
from coverlab.coverage.geometry.plotting import COLOUR, draw_sectors, draw_sites, map_positions
from coverlab.coverage.survey import Survey
from coverlab.inputs.maps.roads import Roads

_COVERED, _MISSED = "#1b7837", "#d6604d"


def survey(instance: Instance, placement: Placement) -> Survey:
    sites = instance.sites
    placement = sites.decisions(placement)
    seen, miss = sightings(instance, placement), miss_probabilities(instance, placement)
    reaches = sorted({instance.max_range, 0 if instance.certain else instance.sure_range} - {0})
    view = sector_views(sites, placement, instance.sectors, reaches)
    return Survey(
        sites,
        instance.targets,
        (seen.sensor, seen.target, seen.distance),
        covered=miss < 1,
        uncertain=(miss > 0) & (miss < 1),
        out_of_reach=unreachable(instance),
        columns={"weight": instance.weights} | ({} if instance.certain else {"chance": 1 - miss}),
        view=None if instance.roads else view,  # a range along roads is no circle
    )


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    placement = instance.sites.decisions(placement)
    axes, miss = figure.add_subplot(), miss_probabilities(instance, placement)
    mappable = instance.sites.coordinates.size and instance.targets.coordinates.size
    if instance.roads and not mappable:
        _draw_distances(axes, instance, instance.roads, placement)
    else:
        _draw_sensors(axes, instance, placement)
        _draw_targets(axes, instance, miss)
    share = 1 - float(instance.weights @ miss) / (instance.weights.sum() or 1)
    shown = "over 99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"
    subject = "1 sensor covers" if len(placement) == 1 else f"{len(placement):,} sensors cover"
    axes.set_title(f"{subject} {shown} of the weight")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, columnspacing=1)


def _draw_sensors(axes: Any, instance: Instance, placement: Placement) -> None:
    sites = instance.sites
    if instance.roads is None:  # a range along roads is no circle
        for reach in sorted({instance.sure_range, instance.max_range} - {0}):
            draw_sectors(axes, sites, placement, instance.sectors, reach)
    draw_sites(axes, sites, placement)
    positions = map_positions(sites, sites)
    for site, name in sites.labels(placement).items():
        axes.annotate(
            name,
            positions[site],
            xytext=(5, 4),
            textcoords="offset points",
            fontsize="small",
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            zorder=5,
        )


def _draw_targets(axes: Any, instance: Instance, miss: NDArray[np.float64]) -> None:
    positions, weights = map_positions(instance.targets, instance.sites), instance.weights
    largest = float(np.clip(8000 / len(weights), 2, 50))
    sizes = largest * (0.2 + 0.8 * weights / (weights.max() or 1))
    lost = unreachable(instance)
    for label, shown, style in (
        ("covered", miss == 0, {"c": _COVERED, "linewidths": 0}),
        ("missed", (miss == 1) & ~lost, {"c": _MISSED, "marker": "X", "linewidths": 0}),
        ("out of reach", lost, {"c": "none", "edgecolors": _MISSED, "linewidths": 0.8}),
    ):
        if shown.any():
            axes.scatter(*positions[shown].T, sizes[shown], label=label, zorder=3, **style)
    partly = (miss > 0) & (miss < 1)
    if partly.any():
        chance = 1 - miss[partly]
        dots = axes.scatter(
            *positions[partly].T, sizes[partly], chance, cmap="cividis_r", linewidths=0, zorder=3
        )
        axes.figure.colorbar(
            dots, ax=axes, label="chance of detection, where uncertain", shrink=0.6
        )


def _draw_distances(axes: Any, instance: Instance, roads: Roads, placement: Placement) -> None:
    """Without coordinates there is no map, but there is each target's way to a sensor."""
    from matplotlib.ticker import PercentFormatter  # a survey needs no Matplotlib

    used = np.isin(roads.site, [sensor.site or 0 for sensor in placement])
    total = instance.weights.sum() or 1
    for label, pairs, style in (
        ("these sensors", used, {"color": COLOUR, "zorder": 3}),
        ("a sensor at every site", np.ones_like(used), {"color": "0.6"}),
    ):
        nearest = np.full(len(instance.targets), np.inf)
        np.minimum.at(nearest, roads.target[pairs], roads.distance[pairs])
        order = np.argsort(nearest)[: np.isfinite(nearest).sum()]
        shares = np.append(0, np.cumsum(instance.weights[order]) / total)
        end = max(instance.max_range, nearest[order].max(initial=0))
        axes.stairs(shares, [0, *nearest[order], 1.05 * end], baseline=None, label=label, **style)
    axes.axvline(instance.max_range, color=_MISSED, linestyle="--", label="range")
    axes.set(xlabel="distance to the nearest sensor", ylabel="weight within that distance")
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
