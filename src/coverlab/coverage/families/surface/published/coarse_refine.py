"""The compact model on few sites and targets, then the two local improvements of Feng et al.

Both move one sensor at a time on the plane: a step in any direction, or to the centre of the
targets that depend on it. The sensors leave the candidate sites, so the result may beat their
optimum and has no bound.
"""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from coverlab.core.context import Context, Outcome, OutOfTime, Stopped
from coverlab.core.placement import Sensor
from coverlab.coverage.families.surface.baselines import solve_model
from coverlab.coverage.families.surface.instance import Floats, Instance, Mask
from coverlab.coverage.families.surface.objectives import (
    distances,
    doses,
    radius_of,
    share_not_reached,
)
from coverlab.coverage.families.surface.params import CoarseRefineParams
from coverlab.coverage.geometry.sampling import Coordinates, Indices, lengths, spread_out
from coverlab.inputs.maps.points import Points

_HALVINGS = 6
_MOST_ROUNDS = 20
_COMPASS = np.array([step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)])


def solve(instance: Instance, params: CoarseRefineParams, context: Context) -> Outcome:
    sites = spread_out(instance.layout.sites.in_space(), max(params.coarse_sites, instance.budget))
    # Half the time at most, so that some is left to refine.
    coarse = Context(
        context.sense,
        context.time_left() / 2,
        context.memory_limit,
        seed=context.seed,
        solver_params={"limits/totalnodes": params.coarse_nodes, **context.solver_params},
    )
    with contextlib.suppress(OutOfTime, Stopped):
        solve_model(_coarsened(instance, sites, params.coarse_targets), coarse)
    cut_short = coarse.time_left() == 0
    context.count(nodes=coarse.nodes or 0, cuts=coarse.cuts or 0)
    chosen = [int(sites[sensor.site or 0]) for sensor in coarse.placement or ()]
    refinement = _Refinement(instance, _filled(instance, chosen), context)
    if context.objective is not None:
        context.metrics["coarse_objective"] = context.objective
    _refine(instance, refinement, params, context)
    if context.placement is None:
        return share_not_reached(instance, refinement.merit[0])
    return context.outcome("time_limit" if cut_short else "finished")


def _coarsened(instance: Instance, sites: Indices, n_targets: int) -> Instance:
    """The given sites, and evenly many of the reachable targets."""
    layout, reachable = instance.layout, np.flatnonzero(instance.reachable)
    count = min(n_targets, len(reachable))
    targets = reachable[np.arange(count) * len(reachable) // count]
    geographic, earth = layout.sites.geographic, layout.sites.earth
    coarse = replace(
        layout,
        sites=Points(layout.sites.coordinates[sites], geographic, earth=earth),
        targets=Points(layout.targets.coordinates[targets], geographic, earth=earth),
        normals=None if layout.normals is None else layout.normals[targets],
    )
    required = math.ceil(instance.required * count / len(reachable))
    return replace(
        instance, layout=coarse, visible=instance.visible[np.ix_(sites, targets)], required=required
    )


def _filled(instance: Instance, sites: list[int]) -> list[int]:
    """Spends the budget that the coarse model left on the sites that see most of the rest."""
    sites, visible = list(sites), instance.visible
    unseen = ~visible[sites].any(axis=0)
    gains = np.count_nonzero(visible & unseen, axis=1)
    while len(sites) < min(instance.budget, len(visible)):
        gains[sites] = -1
        sites.append(int(gains.argmax()))
        gains -= np.count_nonzero(visible[:, unseen & visible[sites[-1]]], axis=1)
        unseen &= ~visible[sites[-1]]
    return sites


class _Refinement:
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
        effect: Floats,
        others: Floats,
        level_moves: bool,
    ) -> None:
        merit = self._merit(self._joined(np.stack([others, effect])))
        better = merit > self.merit or (level_moves and merit == self.merit)
        if better and (sensor.site is not None or not self._instance.is_buried(position)):
            self._sensors[slot], self._positions[slot] = sensor, position
            self._effects[slot], self.merit = effect, merit
            self._report()

    def _effects_of(self, positions: Coordinates, visible: Mask) -> Floats:
        if self._instance.objective == "quality":
            return distances(self._layout, positions, visible)
        if self._instance.objective == "cumulative":
            return doses(self._instance, positions, visible)
        return visible.astype(np.float64)

    def _others(self, slot: int) -> Floats:
        return self._joined(np.delete(self._effects, slot, axis=0))

    def _joined(self, effects: Floats) -> Floats:
        if self._instance.objective == "quality":
            return effects.min(axis=0, initial=np.inf)
        return effects.sum(axis=0)

    def _merit(self, joined: Floats) -> tuple[int, float]:
        """Targets covered. For `quality`: those seen, up to the required, and minus the radius."""
        if self._instance.objective != "quality":
            return int(np.count_nonzero(joined >= 1)), 0.0
        seen = min(int(np.isfinite(joined).sum()), self._instance.required)
        return seen, -radius_of(self._instance, joined)

    def _report(self) -> None:
        objective = -self.merit[1] if self._instance.objective == "quality" else self.merit[0]
        if np.isfinite(objective):
            self._context.found(objective, list(self._sensors))


def _refine(
    instance: Instance, refinement: _Refinement, params: CoarseRefineParams, context: Context
) -> None:
    """Repeats both improvements until they gain nothing, then halves the step."""
    layout, scene = instance.layout, instance.layout.scene
    length, width = (scene.high - scene.low)[scene.level_axes]
    spacing = max(
        math.sqrt(length * width / params.coarse_sites), max(length, width) / params.coarse_sites
    )
    for halving in range(1 if layout.height is None else _HALVINGS):
        for _ in range(_MOST_ROUNDS):
            before = refinement.merit
            for slot in range(len(refinement)):
                if layout.height is None:
                    if params.moves or params.balls:
                        refinement.move_to_best_site(slot)
                    continue
                if params.balls:
                    refinement.centre(slot)
                if params.moves:
                    refinement.move(slot, spacing / 2**halving)
            context.count(iterations=1)
            if refinement.merit == before:
                break


def smallest_ball(points: Coordinates, up: int, height: float) -> Coordinates:
    """The centre, on the plane, of the smallest ball that holds the points.

    As in Welzl's algorithm, at most three points hold the ball in place. The farthest point outside
    joins them until there is none.
    """
    origin = points[0].copy()
    origin[up] = height
    offsets = points - origin
    level = np.delete(offsets, up, axis=1)
    norms = (offsets**2).sum(axis=1)

    def squares(centre: Floats, among: list[int] | slice) -> Floats:
        return norms[among] - 2 * level[among] @ centre + centre @ centre

    def through(support: list[int]) -> Floats:
        """The centre nearest to the first point among those equally far from all."""
        first, sides = level[support[0]], 2 * (level[support[1:]] - level[support[0]])
        excess = norms[support[1:]] - norms[support[0]] - sides @ first
        return first + np.linalg.lstsq(sides, excess)[0] if len(sides) else first

    support, centre = [0], level[0]
    for _ in range(len(points) + 20):
        farthest = int(squares(centre, slice(None)).argmax())
        if squares(centre, [farthest])[0] <= squares(centre, support).max() * (1 + 1e-12):
            break
        held = [*support, farthest]
        subsets = [
            [farthest, *rest] for n in range(3) for rest in itertools.combinations(support, n)
        ]
        support = min(subsets, key=lambda subset: squares(through(subset), held).max())
        centre = through(support)
    return origin + np.insert(centre, up, 0)


def brightest_point(
    points: Coordinates, normals: Coordinates | None, needs: Floats, start: Coordinates, up: int
) -> Coordinates:
    """The point of the plane near `start` that maximises the least dose over need.

    The places that give a target its need form a distorted ball, so this is the smallest ball's
    counterpart for `cumulative`. The problem is not convex, and the search is local.
    """
    scale = float(lengths(points - start).mean())

    def moved(shift: Floats) -> Coordinates:
        return start + scale * np.insert(shift, up, 0)

    def shortfall(shift: Floats) -> float:
        towards = moved(shift) - points
        apart = np.maximum(lengths(towards), 1e-9 * scale)
        facing = apart if normals is None else (towards * normals).sum(axis=1)
        return -float((facing / apart**3 / needs).min())

    if scale == 0:
        return start
    options = {"initial_simplex": [[0, 0], [0.05, 0], [0, 0.05]], "maxfev": 100}
    return moved(minimize(shortfall, np.zeros(2), method="Nelder-Mead", options=options).x)
