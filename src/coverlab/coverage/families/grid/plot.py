"""Sensors over a heat map of the coverage that each cell receives."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from coverlab.core.context import Placement
from coverlab.coverage.families.grid.evaluate import received_by_cells
from coverlab.coverage.families.grid.instance import Instance

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_COLOURS = ("#ffffff", "#f1a340", "#d7191c", "#000000", "#c2a5cf")
_MARKERS = "o^sDvPX"


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    placement = instance.cells.decisions(placement)
    xy, spacing = instance.cells.coordinates, instance.spacing()
    received, demand = received_by_cells(instance, placement), instance.demand
    axes = figure.add_subplot()
    cells = PolyCollection(
        xy[:, None] + spacing * _CORNERS, array=received, cmap="GnBu", antialiased=False
    )
    cells.set(linewidth=0, rasterized=len(xy) > 2500, clim=(0, received.max() or 1))
    axes.add_collection(cells)
    bar = figure.colorbar(cells, ax=axes, label="coverage", shrink=0.8)
    if np.ptp(demand) == 0:
        bar.ax.axhline(demand[0], color="black")
        bar.set_label(f"coverage (line: the demand, {demand[0]:g})")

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

    low, high = xy.min(axis=0) - spacing / 2, xy.max(axis=0) + spacing / 2
    total = sum(instance.costs[sensor.type] for sensor in placement)
    title = f"{len(placement)} sensor{'' if len(placement) == 1 else 's'}, cost {total:.10g}"
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel="x", ylabel="y", title=title)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
