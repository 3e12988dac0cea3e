"""The survey of a deployment, with the ground that each sensor really sees, and its map.

Only drawing loads Matplotlib.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from coverlab.core.placement import Placement
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.evaluate import effect_of
from coverlab.coverage.families.deployment.instance import Floats, Instance
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.geometry.field_of_view import View, around
from coverlab.coverage.geometry.plotting import map_positions, set_up_map
from coverlab.coverage.survey import CheckedSurvey, Coverage, Survey
from coverlab.inputs.maps.points import Points

_INSTALLED = "installed"
_DEGREES_PER_CORNER = 3
_BESIDE_CORNER = 1e-5  # radians
_COLOURS = ("#1f5fa8", "#8e44ad", "#e08214", "#008b8b", "#c51b7d", "#8c510a")
_MARKERS = "^vD<>p"
_OLD, _COVERED, _MISSED = "#4d4d4d", "#1b7837", "#d6604d"
_MOST_LINES = 4000


def survey(instance: Instance, placement: Placement) -> Survey:
    effect, installed = effect_of(instance, placement), instance.installed
    eyes = [(effect.mounts, number) for number in range(len(effect.sensors))]
    names = _kind_names(instance)
    kinds = [names[sensor.type or 0] for sensor in effect.sensors]
    columns: dict[str, np.ndarray] = {
        "weight": instance.weights,
        "requirement": instance.requirements,
    }
    if installed:
        eyes += [(installed.mounts, number) for number in range(len(installed.points))]
        kinds += [_INSTALLED] * len(installed.points)
        columns["covered_before"] = effect.covered_before
    scene, obstacles = instance.scene, instance.obstacles

    def view(sensor: int) -> list[Floats]:
        own = effect.views[sensor]
        return [] if own.vertical else _ground_seen(instance, *eyes[sensor], own)

    return Survey(
        instance.sites,
        instance.targets,
        (effect.seen.sensor, effect.seen.target, effect.seen.distance),
        covered=effect.covered,
        out_of_reach=effect.out_of_reach,
        columns=columns,
        # A range along roads is no circle, and what a mesh leaves in sight has no outline.
        view=None if instance.roads or scene else view,
        kinds=kinds,
        backdrop=[*(scene.walls() if scene else ()), *(obstacles.outlines() if obstacles else ())],
        axes=scene.map_axes if scene else (0, 1),
        sensors=effect.mounts.points.coordinates,
        installed=replace(installed.mounts.points, ids=installed.points.ids) if installed else None,
    )


def _kind_names(instance: Instance) -> list[str]:
    """What the legend calls the placement's sensors of each type."""
    names = (kind.name or f"type {index}" for index, kind in enumerate(instance.types))
    return [f"{instance.adjective} {name}" for name in names]


def _ground_seen(instance: Instance, mounts: Mounts, eye: int, view: View) -> list[Floats]:
    """At the usual height of the targets."""
    points = mounts.points
    position, earth = points.coordinates[eye], points.globe
    drop = position[2] - np.median(instance.targets.coordinates[:, 2]) if position[2:].size else 0
    if view.range <= abs(drop):
        return []
    reach, centre = math.sqrt(view.range**2 - drop**2), position[:2]
    start, width = np.radians([view.heading - view.horizontal / 2, view.horizontal])
    turns = np.linspace(0, width, 2 + int(view.horizontal / _DEGREES_PER_CORNER))
    lengths = np.full(len(turns), reach)
    if obstacles := instance.obstacles:
        from coverlab.coverage.geometry.visibility import corner_angles, open_shares

        standpoint = mounts.standpoints[eye]
        if np.isnan(standpoint).any():
            return []

        def rim(angles: Floats) -> Floats:
            ends = around(centre, angles, np.full(len(angles), reach), earth)
            return obstacles.plane.of(ends[: len(angles)])

        corners = corner_angles(obstacles, standpoint, rim(start + turns)) - start
        beside = np.append(corners - _BESIDE_CORNER, corners + _BESIDE_CORNER) % (2 * np.pi)
        turns = np.union1d(turns, beside[beside < width])
        lengths = reach * open_shares(obstacles, standpoint, rim(start + turns))
    if view.horizontal < 360:
        turns, lengths = np.append(0, turns), np.append(0, lengths)
    return [around(centre, start + turns, lengths, earth)]


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    from matplotlib.collections import PathCollection

    checked, axes = CheckedSurvey(survey(instance, placement), placement), figure.add_subplot()
    assert checked.targets
    if instance.sites.coordinates.size and instance.targets.coordinates.size:
        _Map(axes, instance, checked).draw(checked.targets, placement)
    else:
        _draw_counts(axes, checked.targets)
    axes.set_title(_title(instance, placement, checked.targets))
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False, columnspacing=1)
    for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
        text.set_parse_math(False)
        if isinstance(handle, PathCollection):
            handle.set_sizes([30])


def _title(instance: Instance, placement: Placement, coverage: Coverage) -> str:
    def share(marked: Any) -> str:
        part = float(instance.weights @ marked / instance.weights.sum())
        return "over 99.9%" if part >= 0.9995 and instance.weights @ ~marked else f"{part:.1%}"

    cost = math.fsum(sensor.cost or 0 for sensor in placement)
    before = coverage.columns.get("covered_before")
    change, after = ("", "") if before is None else (f"{share(before)} before, ", " after")
    bought = f"{count(len(placement), f'{instance.adjective} sensor')} at a cost of {cost:,.12g}"
    return f"{bought}\ncovered: {change}{share(coverage.covered)}{after}"


class _Map:
    def __init__(self, axes: Any, instance: Instance, checked: CheckedSurvey) -> None:
        self._axes, self._instance, self._checked = axes, instance, checked

    def draw(self, coverage: Coverage, placement: Placement) -> None:
        axes, sites = self._axes, self._instance.sites
        self._draw_obstacles()
        positions, size = self._at(sites.coordinates), float(np.clip(3000 / len(sites), 1, 16))
        axes.scatter(*positions.T, s=size, marker="+", c="0.6", linewidths=0.6, label="site")
        self._draw_targets(coverage)
        self._draw_sensors(coverage)
        for site, name in sites.labels(sites.decisions(placement)).items():
            style = {"fontsize": "x-small", "parse_math": False, "zorder": 6}
            axes.annotate(name, positions[site], xytext=(5, 5), textcoords="offset points", **style)
        set_up_map(axes, Points(positions, sites.geographic))
        if (across_and_up := self._checked.survey.axes) != (0, 1):
            axes.set(xlabel="xyz"[across_and_up[0]], ylabel="xyz"[across_and_up[1]])
        # A long range or a town's worth of buildings must not shrink the site to a dot.
        places = np.concatenate(
            [positions, self._at(self._checked.sensors), self._at(coverage.points.coordinates)]
        )
        if (margin := 0.06 * np.ptp(places, axis=0).max()) > 0:
            low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def _at(self, coordinates: Floats) -> Floats:
        return self._beside(coordinates[:, self._checked.survey.axes])

    def _flat(self, corners: Any) -> Floats:
        """A line is moved as a whole, or one across the map's edge would smear."""
        corners = np.asarray(corners, dtype=float)
        return np.asarray(corners + self._beside(corners[:1]) - corners[:1])

    def _beside(self, points: Floats) -> Floats:
        sites = self._instance.sites
        return map_positions(Points(points, sites.geographic), sites)

    def _draw_obstacles(self) -> None:
        from matplotlib.collections import LineCollection, PathCollection
        from matplotlib.path import Path

        lines = [self._flat(line) for line in self._checked.survey.backdrop]
        self._axes.add_collection(LineCollection(lines, colors="0.3", linewidths=0.8, zorder=2))
        if (obstacles := self._instance.obstacles) is None:
            return
        import shapely

        paths = []
        for polygon in shapely.orient_polygons(obstacles.polygons):  # so that courtyards stay open
            rings = (
                obstacles.plane.back(shapely.get_coordinates(r)) for r in shapely.get_rings(polygon)
            )
            paths.append(Path.make_compound_path(*(Path(self._flat(ring)) for ring in rings)))
        filled = PathCollection(paths, facecolors="#d9d2c5", linewidths=0, zorder=1.9)
        self._axes.add_collection(filled)

    def _draw_targets(self, coverage: Coverage) -> None:
        positions, weights = self._at(coverage.points.coordinates), self._instance.weights
        sizes = np.clip(4000 / len(weights), 1, 40) * (0.35 + 0.65 * weights / weights.max())
        lost = np.asarray(coverage.out_of_reach)
        for label, shown, style in (
            ("covered", coverage.covered, {"c": _COVERED, "linewidths": 0}),
            (
                "not covered",
                ~coverage.covered & ~lost,
                {"c": _MISSED, "marker": "x", "linewidths": 0.9},
            ),
            ("out of reach", lost, {"c": "none", "edgecolors": _MISSED, "linewidths": 0.8}),
        ):
            if shown.any():
                self._axes.scatter(
                    *positions[shown].T, sizes[shown], label=label, zorder=3, **style
                )

    def _draw_sensors(self, coverage: Coverage) -> None:
        """A view without an outline is drawn as lines to the targets that it sees."""
        from matplotlib.collections import LineCollection, PolyCollection

        checked, kinds = self._checked, np.array(self._checked.survey.kinds, dtype=str)
        sensors, targets = self._at(checked.sensors), self._at(coverage.points.coordinates)
        size = float(np.clip(5000 / max(len(kinds), 1), 4, 60))
        every = 1 + len(coverage.sensor) // _MOST_LINES
        for number, kind in enumerate([*_kind_names(self._instance), _INSTALLED]):
            own, old = np.flatnonzero(kinds == kind), kind == _INSTALLED
            if not len(own):
                continue
            colour = _OLD if old else _COLOURS[number % len(_COLOURS)]
            views = {sensor: checked.view(sensor) for sensor in own.tolist()}
            outlines = [self._flat(outline) for view in views.values() for outline in view]
            style: Any = {"facecolor": (colour, 0.14), "edgecolor": (colour, 0.7), "linewidth": 0.6}
            self._axes.add_collection(
                PolyCollection(outlines, linestyle="--" if old else "-", **style)
            )
            bare = [sensor for sensor, view in views.items() if not view]
            pairs = np.flatnonzero(np.isin(coverage.sensor, bare))[::every]
            ends = np.stack([sensors[coverage.sensor[pairs]], targets[coverage.target[pairs]]], 1)
            self._axes.add_collection(
                LineCollection(list(ends), colors=[(colour, 0.25)], linewidths=0.4)
            )
            self._axes.scatter(
                *sensors[own].T,
                s=size,
                marker="s" if old else _MARKERS[number % len(_MARKERS)],
                c="white" if old else colour,
                edgecolors=_OLD if old else "white",
                linewidths=size / (40 if old else 90),
                label=f"{kind} ({len(own):,})",
                zorder=4 if old else 5,
            )


def _draw_counts(axes: Any, coverage: Coverage) -> None:
    """Without coordinates there is no map, but there is how often each target is seen."""
    levels = np.arange(coverage.count.max() + 1)
    bottom = np.zeros(len(levels))
    for label, marked, colour in (
        ("covered", coverage.covered, _COVERED),
        ("not covered", ~coverage.covered, _MISSED),
    ):
        heights = np.bincount(coverage.count[marked], minlength=len(levels))
        axes.bar(levels, heights, bottom=bottom, color=colour, label=label)
        bottom += heights
    axes.set(xlabel="sensors that see a target", ylabel="targets")
    axes.locator_params(integer=True)
