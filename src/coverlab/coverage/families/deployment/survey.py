"""Which sensors see each target, and the ground that each really sees."""

import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Placement
from coverlab.coverage.families.deployment.evaluate import effect_of
from coverlab.coverage.families.deployment.instance import Floats, Instance
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.geometry.outlines import around
from coverlab.coverage.geometry.view import View
from coverlab.coverage.survey import Survey

INSTALLED = "installed"
_DEGREES_PER_CORNER = 3
_BESIDE_CORNER = 1e-5  # radians


def survey(instance: Instance, placement: Placement) -> Survey:
    effect, installed = effect_of(instance, placement), instance.installed
    eyes = [(effect.mounts, number) for number in range(len(effect.sensors))]
    names = kind_names(instance)
    kinds = [names[sensor.type or 0] for sensor in effect.sensors]
    columns: dict[str, np.ndarray] = {
        "weight": instance.weights,
        "requirement": instance.requirements,
    }
    if installed:
        eyes += [(installed.mounts, number) for number in range(len(installed.points))]
        kinds += [INSTALLED] * len(installed.points)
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


def kind_names(instance: Instance) -> list[str]:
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
        from coverlab.coverage.geometry.shadows import corner_angles, open_shares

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
