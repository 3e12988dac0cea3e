"""The chosen pans, and which targets have their requirement met."""

from typing import Any

import numpy as np

from coverlab.core.context import Placement
from coverlab.coverage.families.heterogeneous.evaluate import cameras_in_range, sightings
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.coverage.geometry.sector_plot import draw_sectors, draw_sites, map_positions

_MOST_LABELS = 100


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    placement = instance.sites.decisions(placement)
    axes = figure.subplots()
    sites, required = instance.sites, instance.requirement
    draw_sectors(axes, sites, placement, instance.sectors, instance.max_range)
    draw_sites(axes, sites, placement)

    seen = np.bincount(sightings(instance, placement).target, minlength=len(required))
    met, reachable = seen >= required, cameras_in_range(instance) > 0
    positions = map_positions(instance.targets, sites)
    size = float(np.clip(8000 / len(required), 1, 30))
    for label, members, style in (
        ("met", met, {"marker": "o", "c": "tab:green", "linewidths": 0}),
        ("partly met", ~met & (seen > 0), {"marker": "s", "c": "tab:orange", "linewidths": 0}),
        ("unseen", reachable & (seen == 0), {"marker": "X", "c": "tab:red", "linewidths": 0}),
        ("out of reach", ~reachable, {"marker": "o", "c": "none", "edgecolors": "0.5"}),
    ):
        if members.any():
            label = f"{label} ({members.sum():,})"
            axes.scatter(*positions[members].T, s=size, label=label, zorder=3, **style)

    title = (
        f"Active cameras: {len(placement):,} of {len(sites):,}. "
        f"Targets with their requirement met: {met.sum():,} of {len(met):,}."
    )
    if len(required) <= _MOST_LABELS:
        title += "\nLabels show cameras that see the target / cameras required."
        for position, has, needs in zip(positions, seen, required, strict=True):
            axes.annotate(
                f"{has}/{needs}", position, xytext=(3, 3), textcoords="offset points", fontsize=7
            )
    cameras = map_positions(sites, sites)
    for site, name in sites.labels(placement).items():
        axes.annotate(
            name,
            cameras[site],
            xytext=(0, -5),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=7,
            parse_math=False,
        )
    axes.set_title(title, fontsize="medium")
    legend = figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([30])
