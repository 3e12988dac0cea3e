"""The two local improvements of Feng et al., which move one sensor at a time on the plane."""

import itertools

import numpy as np

from coverlab.core.context import Context, Sensor
from coverlab.coverage.families.surface.instance import (
    Instance,
    Mask,
    Matrix,
    distances,
    doses,
    radius_of,
)
from coverlab.coverage.families.surface.published.balls import brightest_point, smallest_ball
from coverlab.coverage.geometry.sampling import Coordinates

_COMPASS = np.array([step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)])


class Refinement:
    """A placement under improvement. Each sensor has a row of effects: distances, or doses."""

    def __init__(self, instance: Instance, sites: list[int], context: Context) -> None:
        self._instance, self._layout, self._context = instance, instance.layout, context
        self._sensors = [Sensor(site=site) for site in sites]
        self._positions = self._layout.sites.in_space()[sites]
        self._effects = self._effects_of(self._positions, instance.visible[sites])
        self.merit = self._merit(self._joined(self._effects))
        self._report()

    def __len__(self) -> int:
        return len(self._sensors)

    def move(self, slot: int, step: float) -> None:
        """Tries the eight points a step away."""
        steps = np.insert(step * _COMPASS, self._layout.scene.up, 0, axis=1)
        self._try_points(slot, self._positions[slot] + steps, level_moves=False)

    def move_to_best_site(self, slot: int) -> None:
        """The only move there is when the sites come from a table."""
        positions, others = self._layout.sites.in_space(), self._others(slot)
        taken = {sensor.site for sensor in self._sensors}
        for site in range(len(positions)):
            self._context.check_time()
            effect = self._effects_of(positions[[site]], self._instance.visible[[site]])[0]
            if site not in taken:
                self._try(slot, Sensor(site=site), positions[site], effect, others, False)

    def centre(self, slot: int) -> None:
        """Centres a sensor on the targets that depend on it. Failing that, goes part of the way."""
        instance, layout, here = self._instance, self._layout, self._positions[slot].copy()
        targets, own, others = layout.targets.coordinates, self._effects[slot], self._others(slot)
        if instance.objective == "quality":
            mine = np.isfinite(own) & (own <= others) & (own <= -self.merit[1])
            if not mine.any():
                return
            goal = smallest_ball(targets[mine], layout.scene.up, here[layout.scene.up])
        else:
            mine = (others < 1) & (own + others >= 1)
            if instance.objective == "visibility" or not mine.any():
                return
            normals = None if layout.normals is None else layout.normals[mine]
            needs = (1 - others[mine]) * instance.threshold
            goal = brightest_point(targets[mine], normals, needs, here, layout.scene.up)
        # A move that leaves the objective as it is gives the other sensors room.
        self._try_points(slot, here + np.outer([0.25, 0.5, 1], goal - here), level_moves=True)

    def _try_points(self, slot: int, points: Coordinates, *, level_moves: bool) -> None:
        self._context.check_time()
        scene, others = self._layout.scene, self._others(slot)
        points = np.clip(points, scene.low, scene.high)
        points[:, scene.up] = self._layout.height
        effects = self._effects_of(points, self._instance.sight_from(points))
        for point, effect in zip(points, effects, strict=True):
            if not (self._positions == point).all(axis=1).any():
                x, y, z = point.tolist()
                self._try(slot, Sensor(x=x, y=y, z=z), point, effect, others, level_moves)

    def _try(
        self,
        slot: int,
        sensor: Sensor,
        position: Coordinates,
        effect: Matrix,
        others: Matrix,
        level_moves: bool,
    ) -> None:
        merit = self._merit(self._joined(np.stack([others, effect])))
        better = merit > self.merit or (level_moves and merit == self.merit)
        if better and (sensor.site is not None or not self._instance.is_buried(position)):
            self._sensors[slot], self._positions[slot] = sensor, position
            self._effects[slot], self.merit = effect, merit
            self._report()

    def _effects_of(self, positions: Coordinates, visible: Mask) -> Matrix:
        if self._instance.objective == "quality":
            return distances(self._layout, positions, visible)
        if self._instance.objective == "cumulative":
            return doses(self._instance, positions, visible)
        return visible.astype(np.float64)

    def _others(self, slot: int) -> Matrix:
        return self._joined(np.delete(self._effects, slot, axis=0))

    def _joined(self, effects: Matrix) -> Matrix:
        if self._instance.objective == "quality":
            return effects.min(axis=0, initial=np.inf)
        return effects.sum(axis=0)

    def _merit(self, joined: Matrix) -> tuple[int, float]:
        """Targets covered. For `quality`: those seen, up to the required, and minus the radius."""
        if self._instance.objective != "quality":
            return int(np.count_nonzero(joined >= 1)), 0.0
        seen = min(int(np.isfinite(joined).sum()), self._instance.required)
        return seen, -radius_of(self._instance, joined)

    def _report(self) -> None:
        objective = -self.merit[1] if self._instance.objective == "quality" else self.merit[0]
        if np.isfinite(objective):
            self._context.found(objective, list(self._sensors))
