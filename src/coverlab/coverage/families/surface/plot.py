"""The survey of a placement, and its plot: the scene with its near walls cut away, and from above.

Only drawing loads Matplotlib.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from coverlab.core.placement import Placement, Sensor
from coverlab.coverage.families.surface.evaluate import (
    Exposure,
    covered_targets,
    expose,
    sensor_positions,
)
from coverlab.coverage.families.surface.instance import Floats, Instance, Mask
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.coverage.geometry.sightings import find_sightings
from coverlab.coverage.survey import Survey
from coverlab.inputs.maps.points import Points
from coverlab.inputs.meshes.polygons import Triangles

_ELEVATION, _AZIMUTH = 38, -65
_MOST_FACES = 20_000
_UNSEEN, _UNREACHABLE, _TOO_FAR = "#d62728", "#cccccc", "#555555"
# Tableau's colours without its red and grey, which mark targets that are not covered.
_SENSOR_COLOURS = [f"C{n}" for n in (0, 1, 2, 4, 9, 8, 5, 6)]


def survey(instance: Instance, placement: Placement) -> Survey:
    layout = instance.layout
    positions = sensor_positions(instance, placement)
    exposure = expose(instance, positions)
    covered = covered_targets(instance, exposure)
    radius = np.inf
    columns: dict[str, Any] = {}
    if instance.objective == "quality":
        radius = exposure.distance[covered].max(initial=0)
        columns = {"nearest_in_sight": exposure.distance}
    elif instance.objective == "cumulative":
        columns = {"dose": exposure.dose, "threshold": np.full(len(covered), instance.threshold)}
    axes = (0, 1) if layout.sites.geographic else layout.scene.map_axes

    def disc(sensor: int) -> list[Coordinates]:
        return [outline(positions[sensor, axes], radius, earth=layout.sites.globe)]

    return Survey(
        layout.sites,
        layout.targets,
        _pairs(instance, positions, radius),
        covered=covered,
        out_of_reach=~instance.reachable,
        columns=columns,
        view=disc if instance.objective == "quality" and not instance.occlusion else None,
        sensors=positions,
        backdrop=layout.scene.walls(),
        axes=axes,
    )


def _pairs(instance: Instance, positions: Coordinates, radius: float) -> tuple[Any, Any, Any]:
    if earth := instance.layout.sites.globe:
        discs = [Sensor(site=index, sector=0) for index in range(len(positions))]
        centres = Points(positions, geographic=True, earth=earth)
        seen = find_sightings(centres, instance.layout.targets, discs, 1, radius)
        serves = seen.distance <= radius
        return seen.sensor[serves], seen.target[serves], seen.distance[serves]
    parts = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for index, position in enumerate(positions):
        alone = expose(instance, position[None])
        serves = np.isfinite(alone.distance) & (alone.distance <= radius)
        if instance.objective == "cumulative":
            serves = alone.dose > 0
        target = np.flatnonzero(serves)
        parts.append((np.full(len(target), index), target, alone.distance[target]))
    sensor_of, target_of, distance = map(np.concatenate, zip(*parts, strict=True))
    return sensor_of, target_of, distance


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    geographic, positions = instance.layout.sites.geographic, sensor_positions(instance, placement)
    exposure = expose(instance, positions)
    covered, seen = covered_targets(instance, exposure), np.isfinite(exposure.distance)
    # Drawn with up as the third axis. Turning the axes round keeps the scene from being mirrored.
    order = [2, 0, 1] if instance.layout.scene.up == 1 else [0, 1, 2]
    targets, sensors = _as_drawn(instance, positions, order)
    colours, fills = _colours(instance, exposure, covered, len(sensors))
    marks = _Marks(targets, colours, instance.reachable & ~seen, sensors, fills)
    figure.set_layout_engine("constrained")
    extent = np.ptp(np.concatenate([targets, sensors]), axis=0)
    if extent[2] > 0:
        space, plan = _two_panels(figure, wide=extent[0] > 2 * extent[1])
        _draw_space(space, instance, marks, order, extent)
    else:
        plan = figure.add_subplot()
    from_below = np.argsort(targets[:, 2] - 1e9 * ~instance.reachable, kind="stable")
    marks.draw(plan, from_below, axes_used=2)
    names = ["lon", "lat"] if geographic else ["xyz"[axis] for axis in order]
    plan.set(xlabel=names[0], ylabel=names[1])
    plan.set_aspect(1 / np.cos(np.radians(targets[:, 1].mean())) if geographic else 1)
    _add_legend(figure, plan, instance, covered, seen)


@dataclass(frozen=True)
class _Marks:
    """The targets as dots, or as crosses where they are `missed`, and the sensors."""

    targets: Coordinates
    colours: Floats
    missed: Mask
    sensors: Coordinates
    fills: Floats | str

    def draw(self, axes: Any, shown: Any, axes_used: int) -> None:
        scatter = partial(axes.scatter, depthshade=False) if axes_used == 3 else axes.scatter
        dots, crosses = shown[~self.missed[shown]], shown[self.missed[shown]]
        points, sensors = self.targets[:, :axes_used], self.sensors[:, :axes_used]
        size = float(np.clip(60_000 / len(points), 2.5, 30))
        raster = partial(scatter, rasterized=True)
        raster(*points[dots].T, c=self.colours[dots], s=size, lw=0, zorder=2)
        raster(*points[crosses].T, c=_UNSEEN, marker="x", s=size + 2, lw=0.5, zorder=3)
        outlined = {"edgecolors": "black", "linewidths": 1.5}
        scatter(*sensors.T, c=self.fills, marker="v", s=150, zorder=5, **outlined)


def _as_drawn(
    instance: Instance, sensors: Coordinates, order: list[int]
) -> tuple[Coordinates, Coordinates]:
    """The targets and the sensors, each with three coordinates."""
    targets = instance.layout.targets.coordinates
    if not instance.layout.sites.geographic:
        return targets[:, order], sensors[:, order]
    targets, sensors = (np.pad(points, ((0, 0), (0, 1))) for points in (targets, sensors))
    centre = targets[0, 0]
    for points in (targets, sensors):  # neighbours across the date line stay neighbours
        points[:, 0] = (points[:, 0] - centre + 180) % 360 - 180 + centre
    return targets, sensors


def _colours(
    instance: Instance, exposure: Exposure, covered: Mask, n_sensors: int
) -> tuple[Floats, Floats | str]:
    """Those of the targets and of the sensors. A target has its nearest sensor's, or its dose's."""
    from matplotlib.colors import to_rgba, to_rgba_array

    fills: Floats | str = "white"
    if instance.objective == "cumulative":
        colours = _dose_scale().to_rgba(np.minimum(exposure.dose / instance.threshold, 2))
    else:
        palette = to_rgba_array(_SENSOR_COLOURS)
        fills = palette[np.arange(n_sensors) % len(palette)]
        colours = palette[exposure.sensor % len(palette)]
        colours[~covered] = to_rgba(_TOO_FAR)
    colours[np.isinf(exposure.distance)] = to_rgba(_UNREACHABLE)
    return colours, fills


def _dose_scale() -> Any:
    """Dark below the threshold and light above it, with a jump between."""
    from matplotlib import cm, colormaps, colors

    shades = colormaps["viridis"](np.r_[np.linspace(0, 0.35, 64), np.linspace(0.65, 1, 64)])
    return cm.ScalarMappable(colors.Normalize(0, 2), colors.ListedColormap(shades))


def _two_panels(figure: Any, *, wide: bool) -> tuple[Any, Any]:
    """Axes in 3D, and axes for the view from above."""
    figure.set_size_inches((11, 8.5) if wide else (13, 6.5))
    if wide:
        cells = figure.add_gridspec(2, 1, height_ratios=[3, 1.2])
    else:
        cells = figure.add_gridspec(1, 2, width_ratios=[3, 2], wspace=0.12)
    space = figure.add_subplot(cells[0], projection="3d", computed_zorder=False)
    return space, figure.add_subplot(cells[1], title="From above")


def _draw_space(
    axes: Any, instance: Instance, marks: _Marks, order: list[int], extent: Coordinates
) -> None:
    layout = instance.layout
    up, round_ = np.radians([_ELEVATION, _AZIMUTH])
    eye = np.array([np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)])
    shown = np.ones(len(marks.targets), dtype=bool)
    if layout.scene.triangles is not None:
        _draw_faces(axes, layout.scene.triangles[:, :, order], eye)
        if layout.normals is not None:
            shown = layout.normals[:, order] @ eye > 0
    marks.draw(axes, np.flatnonzero(shown), axes_used=3)
    axes.view_init(_ELEVATION, _AZIMUTH)
    axes.set_proj_type("ortho")
    axes.set_box_aspect(np.maximum(extent, extent.max() / 20), zoom=1.05)
    axes.set(**{f"{name}label": "xyz"[axis] for name, axis in zip("xyz", order, strict=True)})
    axes.locator_params(nbins=4)
    if extent[2] < extent.max() / 8:  # a wide terrain has no room for more
        axes.locator_params(axis="z", nbins=1)
    axes.grid(False)


def _draw_faces(axes: Any, triangles: Triangles, eye: Coordinates) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    vectors = area_vectors(triangles)
    areas = lengths(vectors)
    largest = np.argsort(-areas, kind="stable")[:_MOST_FACES]
    facing = largest[vectors[largest] @ eye > 0]
    light = 0.55 + 0.35 * np.abs(vectors[facing] / areas[facing, None] @ [0.3, -0.5, 0.81])
    shades = np.column_stack([light, light, light, np.full(len(light), 0.35)])
    axes.add_collection3d(
        Poly3DCollection(triangles[facing], facecolors=shades, lw=0, zorder=1, rasterized=True)
    )


def _add_legend(figure: Any, plan: Any, instance: Instance, covered: Mask, seen: Mask) -> None:
    from matplotlib.lines import Line2D

    reachable = instance.reachable
    word = {"visibility": "seen", "quality": "within the radius", "cumulative": "dosed"}
    entries = [("v", "white", "sensor", 1), ("o", "C0", word[instance.objective], covered.sum())]
    if instance.objective == "cumulative":
        entries[1] = ("o", "#5ec962", "dosed", covered.sum())
        entries.append(("o", "#414487", "seen, below the threshold", (seen & ~covered).sum()))
        figure.colorbar(_dose_scale(), ax=plan, label="dose / threshold", extend="max", shrink=0.7)
    else:
        entries.append(("o", _TOO_FAR, "seen, beyond the radius", (seen & ~covered).sum()))
    entries.append(("x", _UNSEEN, "unseen", (reachable & ~seen).sum()))
    entries.append(("o", _UNREACHABLE, "hidden from every site", (~reachable & ~seen).sum()))
    handles = [
        Line2D(
            [],
            [],
            ls="",
            marker=marker,
            color=colour,
            mec="black" if marker == "v" else colour,
            label=label if marker == "v" else f"{label}: {count:,}",
        )
        for marker, colour, label, count in entries
        if count
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
