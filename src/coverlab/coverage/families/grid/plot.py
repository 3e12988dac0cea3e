"""What each cell receives: as a survey, and drawn as a heat map under the sensors."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.placement import Placement
from coverlab.coverage.families.grid.evaluate import in_range, least_accepted, received_by_cells
from coverlab.coverage.families.grid.instance import Instance
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.coverage.survey import Survey

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_COLOURS = ("#ffffff", "#f1a340", "#d7191c", "#000000", "#c2a5cf")
_MARKERS = "o^sDvPX"


def survey(instance: Instance, placement: Placement) -> Survey:
    cells, xy = instance.cells, instance.cells.coordinates
    received = received_by_cells(instance, placement)
    sites = np.array([sensor.site for sensor in cells.decisions(placement)], np.intp)
    types = np.array([sensor.type for sensor in placement], np.intp)
    reach, longest = instance.ranges[types], instance.ranges.max()

    near = KDTree(xy[sites]).sparse_distance_matrix(
        KDTree(xy), reach.max(initial=0), output_type="ndarray"
    )
    near = near[in_range(near["v"], reach[near["i"]], instance.blur[sites[near["i"]]])]
    reached, allowed = np.zeros(len(xy), bool), np.flatnonzero(instance.allowed)
    if len(allowed):
        distance, nearest = KDTree(xy[allowed]).query(xy)
        reached = in_range(distance, longest, instance.blur[allowed[nearest]])
    return Survey(
        cells,
        cells,
        (near["i"], near["j"], near["v"]),
        covered=received >= least_accepted(instance),
        out_of_reach=~reached,
        columns={"demand": instance.demand, "coverage": received},
        view=lambda sensor: [outline(xy[sites[sensor]], reach[sensor])],
        kinds=[f"type {kind}, range {instance.ranges[kind]:g}" for kind in types],
    )


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    placement = instance.cells.decisions(placement)
    axes, spacing = figure.add_subplot(), instance.spacing()
    _draw_cells(axes, instance, placement, spacing)
    _draw_sensors(axes, instance, placement, spacing)
    _set_up_axes(axes, instance, spacing)
    total = sum(instance.costs[sensor.type] for sensor in placement)
    axes.set_title(
        f"{len(placement)} sensor{'' if len(placement) == 1 else 's'}, cost {total:.10g}"
    )
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _draw_cells(axes: Any, instance: Instance, placement: Placement, spacing: float) -> None:
    from matplotlib.collections import PolyCollection  # a survey needs no Matplotlib

    xy, demand = instance.cells.coordinates, instance.demand
    received = received_by_cells(instance, placement)
    cells = PolyCollection(
        xy[:, None] + spacing * _CORNERS, array=received, cmap="GnBu", antialiased=False
    )
    cells.set(linewidth=0, rasterized=len(xy) > 2500, clim=(0, received.max() or 1))
    axes.add_collection(cells)
    bar = axes.figure.colorbar(cells, ax=axes, label="coverage", shrink=0.8)
    if np.ptp(demand) == 0:
        bar.ax.axhline(demand[0], color="black")
        bar.set_label(f"coverage (line: the demand, {demand[0]:g})")


def _draw_sensors(axes: Any, instance: Instance, placement: Placement, spacing: float) -> None:
    xy = instance.cells.coordinates
    size = float(np.clip(190 * spacing / (np.ptp(xy, axis=0).max() + spacing), 2.5, 13)) ** 2
    if not instance.allowed.all():
        barred = xy[~instance.allowed].T
        axes.scatter(
            *barred, size / 2, "#555555", marker="x", linewidths=0.8, label="no sensor allowed"
        )
    for kind, (cost, reach) in enumerate(zip(instance.costs, instance.ranges, strict=True)):
        colour, marker = _COLOURS[kind % len(_COLOURS)], _MARKERS[kind % len(_MARKERS)]
        sites = np.array([sensor.site for sensor in placement if sensor.type == kind])
        if len(sites):
            label = f"{len(sites)} of type {kind}: cost {cost:g}, range {reach:g}"
            edge = {"edgecolors": "black", "linewidths": min(0.8, size / 25)}
            axes.scatter(*xy[sites].T, size, colour, marker=marker, label=label, **edge)


def _set_up_axes(axes: Any, instance: Instance, spacing: float) -> None:
    from matplotlib.ticker import MaxNLocator

    xy = instance.cells.coordinates
    low, high = xy.min(axis=0) - spacing / 2, xy.max(axis=0) + spacing / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel="x", ylabel="y")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
