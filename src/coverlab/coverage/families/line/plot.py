"""The discs along the segment: as a survey, and drawn in the colour of their cost per length."""

from typing import Any

import numpy as np

from coverlab.core.placement import Placement
from coverlab.coverage.families.line.instance import Floats, Instance
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.coverage.survey import Survey

_MOST_VECTOR_DISCS = 2000
_LONGEST_LABEL = 14
# Shares of the length.
_SMALL_DISC = 0.15
_NARROWEST_LABELLED = 0.05
_CHARACTER = 0.013


def survey(instance: Instance, placement: Placement) -> Survey:
    """There are no targets, and a site has no place of its own."""
    centres = np.array([(sensor.x, 0.0) for sensor in placement], float).reshape(-1, 2)
    return Survey(
        np.empty((len(instance), 0)),
        sensors=centres,
        view=lambda sensor: [outline(centres[sensor], (placement[sensor].diameter or 0) / 2)],
        backdrop=[[(0.0, 0.0), (instance.length, 0.0)]],
    )


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    """Draws the discs to scale and, if they are all small, their diameters below."""
    sensors = [sensor for sensor in placement if sensor.diameter]
    sites = np.array([sensor.site for sensor in sensors], np.intp)
    centres = np.array([sensor.x for sensor in sensors], float)
    diameters = np.array([sensor.diameter for sensor in sensors], float)
    length, largest = instance.length, diameters.max(initial=0)

    if 0 < largest < _SMALL_DISC * length:
        axes, lowest = figure.subplots(2, 1, sharex=True)
        _draw_diameters(lowest, centres, diameters)
    else:
        axes = lowest = figure.subplots()
    half = 0.6 * max(largest, _SMALL_DISC * length)
    axes.plot([0, length], [0, 0], color="black", linewidth=0.8, marker="|", markersize=12)
    axes.set(xlim=(-0.02 * length, 1.02 * length), ylim=(-half, half), yticks=[])
    axes.set_aspect("equal", anchor="S")
    lowest.set_xlabel("position along the segment")
    if not sensors:
        return

    costs = instance.fixed[sites] + instance.quadratic[sites] * diameters**2
    discs = _draw_discs(axes, centres, diameters, costs / diameters)
    figure.colorbar(discs, ax=lowest, location="bottom", aspect=50, label="cost per unit of length")
    axes.set_title(f"{len(sensors):,} of {len(instance):,} sensors", fontsize="medium")
    for index in np.flatnonzero(diameters >= _NARROWEST_LABELLED * length):
        name = sensors[index].id or str(sites[index])
        _label(axes, name, centres[index], diameters[index] / length)
    full = diameters >= instance.limit[sites] * (1 - 1e-6)
    if full.any():
        axes.plot(centres[full], -diameters[full] / 2, "^", color="tab:red", label="at its limit")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _draw_discs(axes: Any, centres: Floats, diameters: Floats, rates: Floats) -> Any:
    from matplotlib.collections import EllipseCollection  # a survey needs no Matplotlib

    zeros = np.zeros(len(centres))
    discs = EllipseCollection(
        diameters,
        diameters,
        zeros,
        units="xy",
        offsets=np.column_stack([centres, zeros]),
        offset_transform=axes.transData,
        array=rates,
        alpha=0.6,
        edgecolors="face",
        rasterized=len(centres) > _MOST_VECTOR_DISCS,
    )
    return axes.add_collection(discs, autolim=False)


def _draw_diameters(axes: Any, centres: Floats, diameters: Floats) -> None:
    edges = np.append(0, centres + diameters / 2)
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(diameters, 2), color="black", linewidth=0.8)
    axes.set(ylabel="diameter", ylim=(0, 1.1 * diameters.max()))


def _label(axes: Any, name: str, centre: float, share: float) -> None:
    if len(name) > _LONGEST_LABEL:
        name = name[: _LONGEST_LABEL - 1] + "…"
    axes.annotate(
        name,
        (centre, 0),
        xytext=(0, 3),
        textcoords="offset points",
        ha="center",
        va="bottom",
        rotation=90 if len(name) * _CHARACTER > share else 0,
        fontsize="small",
        parse_math=False,
    )
