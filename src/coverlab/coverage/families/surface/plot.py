"""The scene in 3D with its near walls cut away, and from above."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from coverlab.core.context import Placement
from coverlab.coverage.families.surface.evaluate import Exposure, covered_targets, expose, measured
from coverlab.coverage.families.surface.instance import Instance, Mask, Matrix
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.inputs.meshes.polygons import Triangles

_ELEVATION, _AZIMUTH = 38, -65
_MOST_FACES = 20_000
_UNSEEN, _UNREACHABLE, _TOO_FAR = "#d62728", "#cccccc", "#555555"
# Tableau's colours without its red and grey, which mark targets that are not covered.
_SENSOR_COLOURS = np.array([to_rgba(f"C{n}") for n in (0, 1, 2, 4, 9, 8, 5, 6)])


def plot(instance: Instance, placement: Placement, figure: Any) -> None:
    layout = instance.layout
    placement, sensors = measured(instance, placement)
    exposure = expose(instance, placement)
    covered, seen = covered_targets(instance, exposure), np.isfinite(exposure.distance)
    colours = _colours(instance, exposure, covered)
    # Drawn with up as the third axis. Turning the axes round keeps the scene from being mirrored.
    order = [2, 0, 1] if layout.scene.up == 1 else [0, 1, 2]
    if layout.sites.geographic:
        targets = np.pad(layout.targets.coordinates, ((0, 0), (0, 1)))
        sensors = np.pad(sensors, ((0, 0), (0, 1)))
        centre = targets[0, 0]
        for points in (targets, sensors):  # neighbours across the date line stay neighbours
            points[:, 0] = (points[:, 0] - centre + 180) % 360 - 180 + centre
    else:
        targets = layout.targets.coordinates[:, order]
        sensors = sensors[:, order]
    names = ["lon", "lat"] if layout.sites.geographic else ["xyz"[axis] for axis in order]
    marks = _Marks(
        targets, colours, seen, instance.reachable, sensors, instance.objective == "cumulative"
    )
    extent = np.ptp(np.concatenate([targets, sensors]), axis=0)
    figure.set_layout_engine("constrained")
    if extent[2] > 0:
        wide = extent[0] > 2 * extent[1]
        figure.set_size_inches((11, 8.5) if wide else (13, 6.5))
        cells = (
            figure.add_gridspec(2, 1, height_ratios=[3, 1.2])
            if wide
            else figure.add_gridspec(1, 2, width_ratios=[3, 2], wspace=0.12)
        )
        space = figure.add_subplot(cells[0], projection="3d", computed_zorder=False)
        _draw_space(space, instance, marks, order, extent)
        plan = figure.add_subplot(cells[1], title="From above")
    else:
        plan = figure.add_subplot()
    marks.draw(
        plan, np.argsort(targets[:, 2] - 1e9 * ~instance.reachable, kind="stable"), axes_used=2
    )
    plan.set(xlabel=names[0], ylabel=names[1])
    plan.set_aspect(1 / np.cos(np.radians(targets[:, 1].mean())) if layout.sites.geographic else 1)
    _explain(figure, plan, instance, covered, seen)


class _Marks:
    def __init__(
        self,
        targets: Coordinates,
        colours: Matrix,
        seen: Mask,
        reachable: Mask,
        sensors: Coordinates,
        plain_sensors: bool,
    ) -> None:
        self.targets, self._colours, self._sensors = targets, colours, sensors
        self._missed, self._plain_sensors = reachable & ~seen, plain_sensors
        self._size = float(np.clip(60_000 / len(targets), 2.5, 30))

    def draw(self, axes: Any, shown: Any, axes_used: int) -> None:
        flags = {"depthshade": False} if axes_used == 3 else {}
        dots, crosses = shown[~self._missed[shown]], shown[self._missed[shown]]
        points = self.targets[:, :axes_used]
        axes.scatter(
            *points[dots].T,
            c=self._colours[dots],
            s=self._size,
            lw=0,
            zorder=2,
            rasterized=True,
            **flags,
        )
        axes.scatter(
            *points[crosses].T,
            c=_UNSEEN,
            marker="x",
            s=self._size + 2,
            lw=0.5,
            zorder=3,
            rasterized=True,
            **flags,
        )
        fills = _SENSOR_COLOURS[np.arange(len(self._sensors)) % len(_SENSOR_COLOURS)]
        axes.scatter(
            *self._sensors[:, :axes_used].T,
            c="white" if self._plain_sensors else fills,
            marker="v",
            s=150,
            edgecolors="black",
            linewidths=1.5,
            zorder=5,
            **flags,
        )


def _colours(instance: Instance, exposure: Exposure, covered: Mask) -> Matrix:
    if instance.objective == "cumulative":
        colours = _dose_scale().to_rgba(np.minimum(exposure.dose / instance.threshold, 2))
    else:
        colours = _SENSOR_COLOURS[exposure.sensor % len(_SENSOR_COLOURS)]
        colours[~covered] = to_rgba(_TOO_FAR)
    colours[np.isinf(exposure.distance)] = to_rgba(_UNREACHABLE)
    return colours


def _dose_scale() -> ScalarMappable:
    """Dark below the threshold and light above it, with a jump between."""
    shades = colormaps["viridis"](np.r_[np.linspace(0, 0.35, 64), np.linspace(0.65, 1, 64)])
    return ScalarMappable(Normalize(0, 2), ListedColormap(shades))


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
    vectors = area_vectors(triangles)
    areas = lengths(vectors)
    largest = np.argsort(-areas, kind="stable")[:_MOST_FACES]
    facing = largest[vectors[largest] @ eye > 0]
    light = 0.55 + 0.35 * np.abs(vectors[facing] / areas[facing, None] @ [0.3, -0.5, 0.81])
    shades = np.column_stack([light, light, light, np.full(len(light), 0.35)])
    axes.add_collection3d(
        Poly3DCollection(triangles[facing], facecolors=shades, lw=0, zorder=1, rasterized=True)
    )


def _explain(figure: Any, plan: Any, instance: Instance, covered: Mask, seen: Mask) -> None:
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
