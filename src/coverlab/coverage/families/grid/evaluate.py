"""Checks a placement from the definition of the problem."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.core.placement import InvalidPlacement, Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.coverage.families.grid.instance import AT_RANGE, SHORTFALL, Instance
from coverlab.coverage.rules import BrokenRule, checked_index, unless_broken
from coverlab.inputs.maps.points import input_notes, input_reading


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    """A sensor names its cell by `site`, by `x` and `y`, or by both."""
    tree = KDTree(instance.cells.coordinates)
    pairs: list[tuple[int, int]] = []
    taken = set()
    broken: list[str] = []
    for sensor in instance.cells.decisions(placement):
        site = _site(instance, tree, sensor)
        if not instance.allowed[site]:
            broken.append(
                BrokenRule(
                    f"No sensor is allowed on the cell {instance.name(site)}.", "forbidden_cell"
                )
            )
        if site in taken:
            broken.append(
                BrokenRule(f"The cell {instance.name(site)} has two sensors.", "shared_cell")
            )
        taken.add(site)
        pairs.append((site, checked_index(sensor.type, len(instance.costs), "type")))
    located = [instance.cells.locate(Sensor(site, type=kind)) for site, kind in sorted(pairs)]
    types = [kind for _, kind in pairs]

    received = received_by_cells(instance, located)
    short = np.flatnonzero(received < least_accepted(instance))
    if len(short):
        broken.append(
            f"The cell {instance.name(short[0])} gets {received[short[0]]:.10g} of its demand "
            f"{instance.demand[short[0]]:.10g}."
        )
    if len(short) > 1:
        broken.append(f"{len(short):,} of the {len(received):,} cells get less than they need.")

    cost = math.fsum(instance.costs[kind] for kind in types)
    counts = np.bincount(np.array(types, int), minlength=len(instance.costs))
    metrics = {
        "sensors": float(len(types)),
        **{f"sensors_type_{kind}": float(count) for kind, count in enumerate(counts)},
        "min_coverage": float(received.min()),
        "mean_coverage": float(received.mean()),
    }
    tolerance = instance.tolerance(cost)
    notes, read_as = input_notes(instance.cells), input_reading(instance.cells)
    scored = Evaluation(cost, located, metrics, tolerance, notes, read_as, instance.cells.crs)
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    return input_reading(instance.cells), input_notes(instance.cells)


def least_accepted(instance: Instance) -> NDArray[np.float64]:
    # The last term lets sums that were taken in another order agree at the very edge.
    return instance.demand * (1 - SHORTFALL - 1e-12)


def in_range(
    distance: NDArray[np.float64], reach: NDArray[np.float64], blur: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """A cell at the very end of a range receives nothing."""
    return reach - distance > blur + AT_RANGE * reach


def received_by_cells(instance: Instance, placement: Placement) -> NDArray[np.float64]:
    """What each cell receives from a checked placement."""
    xy = instance.cells.coordinates
    tree = KDTree(xy)
    received = np.zeros(len(xy))
    for sensor in instance.cells.decisions(placement):
        reach = instance.ranges[sensor.type]
        near = tree.query_ball_point(xy[sensor.site], reach)
        distance = np.linalg.norm(xy[near] - xy[sensor.site], axis=1)
        blur = instance.blur[sensor.site]
        inside = in_range(distance, reach, blur)
        received[near] += inside * np.minimum((reach - distance + blur) / reach, 1)
    return received


def _site(instance: Instance, tree: KDTree, sensor: Sensor) -> int:
    if sensor.x is None and sensor.y is None:
        return checked_index(sensor.site, len(instance.cells), "site")
    position = np.array([sensor.x, sensor.y], dtype=np.float64)
    distance, site = tree.query(position) if np.isfinite(position).all() else (math.inf, -1)
    if distance > 1e-9 + instance.blur[site]:
        raise InvalidPlacement(f"({sensor.x}, {sensor.y}) is not a cell of the field.")
    if sensor.site not in (None, site):
        raise InvalidPlacement(f"Site {sensor.site} is not at ({sensor.x}, {sensor.y}).")
    return int(site)
