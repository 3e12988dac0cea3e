"""Which targets have their requirement met: as a survey, and drawn with the chosen pans."""

from typing import Any

import numpy as np

from coverlab.core.placement import Placement
from coverlab.coverage.families.heterogeneous.evaluate import cameras_in_range, sightings
from coverlab.coverage.families.heterogeneous.instance import Instance, Integers
from coverlab.coverage.geometry.field_of_view import sector_views
from coverlab.coverage.geometry.plotting import draw_sectors, draw_sites, map_positions
from coverlab.coverage.survey import Survey

_MOST_LABELS = 100


def survey(instance: Instance, placement: Placement) -> Survey:
    sites, required = instance.sites, instance.requirement
    placement = sites.decisions(placement)
    seen, in_range = sightings(instance, placement), cameras_in_range(instance)
    return Survey(
        sites,
        instance.targets,
        (seen.sensor, seen.target, seen.distance),
        covered=np.bincount(seen.target, minlength=len(required)) >= required,
        out_of_reach=in_range == 0,
        columns={"requirement": required, "sites_in_range": in_range},
        view=sector_views(sites, placement, instance.sectors, [instance.max_range]),
    )


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    placement = instance.sites.decisions(placement)
    axes = figure.subplots()
    sites, required = instance.sites, instance.requirement
    draw_sectors(axes, sites, placement, instance.sectors, instance.max_range)
    draw_sites(axes, sites, placement)
    seen = np.bincount(sightings(instance, placement).target, minlength=len(required))
    _draw_targets(axes, instance, seen)
    title = (
        f"Active cameras: {len(placement):,} of {len(sites):,}. "
        f"Targets with their requirement met: {(seen >= required).sum():,} of {len(required):,}."
    )
    if len(required) <= _MOST_LABELS:
        title += "\nLabels show cameras that see the target / cameras required."
        _label_targets(axes, instance, seen)
    _label_cameras(axes, instance, placement)
    axes.set_title(title, fontsize="medium")
    legend = figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([30])


def _draw_targets(axes: Any, instance: Instance, seen: Integers) -> None:
    met, reachable = seen >= instance.requirement, cameras_in_range(instance) > 0
    positions = map_positions(instance.targets, instance.sites)
    size = float(np.clip(8000 / len(seen), 1, 30))
    for label, members, style in (
        ("met", met, {"marker": "o", "c": "tab:green", "linewidths": 0}),
        ("partly met", ~met & (seen > 0), {"marker": "s", "c": "tab:orange", "linewidths": 0}),
        ("unseen", reachable & (seen == 0), {"marker": "X", "c": "tab:red", "linewidths": 0}),
        ("out of reach", ~reachable, {"marker": "o", "c": "none", "edgecolors": "0.5"}),
    ):
        if members.any():
            label = f"{label} ({members.sum():,})"
            axes.scatter(*positions[members].T, s=size, label=label, zorder=3, **style)


def _label_targets(axes: Any, instance: Instance, seen: Integers) -> None:
    positions = map_positions(instance.targets, instance.sites)
    for position, has, needs in zip(positions, seen, instance.requirement, strict=True):
        axes.annotate(
            f"{has}/{needs}", position, xytext=(3, 3), textcoords="offset points", fontsize=7
        )


def _label_cameras(axes: Any, instance: Instance, placement: Placement) -> None:
    positions = map_positions(instance.sites, instance.sites)
    for site, name in instance.sites.labels(placement).items():
        axes.annotate(
            name,
            positions[site],
            xytext=(0, -5),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=7,
            parse_math=False,
        )
