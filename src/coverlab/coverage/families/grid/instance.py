"""A field of cells and the sensor types on offer."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.coverage.families.grid.params import GridParams
from coverlab.coverage.geometry.range_search import kd_tree
from coverlab.coverage.geometry.tolerances import site_blur
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.problem_tables import open_tables
from coverlab.numerics.units import Resolution

# A cell may fall short of its demand by this share, so that rounding decides no tie. It must stay
# well within the solvers' tolerances, or their bounds would not hold for all that counts as met.
SHORTFALL = 1e-9
# A cell within this share of the range is at its end, and gets nothing towards a tiny demand.
AT_RANGE = 1e-14

_MAX_PAIRS = 100_000_000
_MAX_COST_RATIO = 1e15  # beyond it, adding the cheaper cost to the dearer changes nothing


@dataclass(frozen=True)
class Instance:
    """Every cell is a target, and a site if `allowed`. `costs` and `ranges` go by type."""

    cells: Points
    demand: NDArray[np.float64]
    allowed: NDArray[np.bool_]
    costs: NDArray[np.float64]
    ranges: NDArray[np.float64]

    @functools.cached_property
    def blur(self) -> NDArray[np.float64]:
        """How far the distances from each cell may be off. Whole coordinates are exact."""
        exact = not (self.cells.coordinates % 1).any()
        return np.zeros(len(self.cells)) if exact else site_blur(self.cells, self.ranges.min())

    @functools.cached_property
    def resolution(self) -> Resolution:
        return Resolution.of(self.costs)

    def tolerance(self, cost: float) -> float:
        """How near a bound must come to prove this cost."""
        return self.resolution.tolerance(cost, 1e-6 * self.resolution.least + 1e-9 * cost)

    def name(self, cell: int) -> str:
        return _name(self.cells, cell)

    def spacing(self) -> float:
        """The usual distance from a cell to its nearest neighbour."""
        xy = self.cells.coordinates
        return float(np.median(kd_tree(xy).query(xy, k=2)[0][:, 1])) if len(xy) > 1 else 1.0

    def positions(self) -> NDArray[np.int64]:
        """Each cell's column and row, on the raster of that spacing."""
        xy = self.cells.coordinates
        return np.rint(np.minimum((xy - xy.min(axis=0)) / self.spacing(), 1e15)).astype(np.int64)


def build(params: GridParams, seed: int) -> Instance:
    """Nothing is random, so the seed has no effect. Generated cells are listed row by row."""
    costs = np.array([kind.cost for kind in params.sensor_types()])
    if tables := open_tables(params, "field"):
        lengths = [kind.range for kind in params.sensor_types()]
        needs = Needs({"field": ["demand", "allowed"]}, lengths, ground="plane")
        field = read_places(params, tables, needs)["field"]
        ranges = _ranges(params, field.unit)
        demand = field.table.numbers("demand", default=params.demand)
        field.table.refuse(demand < 0, "demand", "is negative")
        _check_cells(field)
        allowed = field.each(field.table.flags("allowed", default=True))
        return Instance(field.points, field.each(demand), allowed, costs, ranges)
    (width, height), ranges = params.sides(), _ranges(params, Unit())
    y, x = np.divmod(np.arange(width * height), width)
    cells = Points(np.column_stack([x, y]).astype(np.float64))
    return Instance(cells, np.full(len(x), params.demand), np.ones(len(x), bool), costs, ranges)


def check(params: GridParams) -> None:
    instance = build(params, 0)
    cheapest, dearest = instance.costs.min(), instance.costs.max()
    if dearest > _MAX_COST_RATIO * cheapest:
        raise InputError(
            f"problem.types: the costs {cheapest:g} and {dearest:g} are too far apart to add up. "
            f"Keep them within a factor of {_MAX_COST_RATIO:g}."
        )
    xy = instance.cells.coordinates
    if len(xy) ** 2 * len(instance.ranges) <= _MAX_PAIRS:
        return
    sample = xy[:: math.ceil(len(xy) / 101) | 1]
    pairs = kd_tree(xy).count_neighbors(kd_tree(sample), instance.ranges).sum()
    if pairs * len(xy) / len(sample) > _MAX_PAIRS:
        raise InputError(
            f"problem.types: these ranges join more than {_MAX_PAIRS:,} pairs of cells, too many "
            "to hold in memory. Use shorter ranges, or fewer and larger cells."
        )


def count_cells(params: GridParams) -> int:
    return math.prod(params.sides()) if params.field is None else len(build(params, 0).cells)


def _ranges(params: GridParams, unit: Unit) -> NDArray[np.float64]:
    return np.array([unit.type_range(kind.range) for kind in params.sensor_types()])


def _name(cells: Points, cell: int) -> str:
    first, second, *_ = (axis[cell] for axis in cells.positions().values())
    return f"({first:.12g}, {second:.12g})"


def _check_cells(field: Places) -> None:
    table, xy = field.table, field.points.coordinates
    for axis, role in enumerate("xy"):
        beyond = np.isin(np.arange(len(table)), field.rows[np.abs(xy[:, axis]) > 1e12])
        table.refuse(beyond, role, "is beyond ±1e12")
    first_at: dict[tuple[float, float], int] = {}
    for cell, (x, y) in enumerate(xy.tolist()):
        if (first := first_at.setdefault((x, y), cell)) != cell:
            raise InputError(
                f"{table.name}, {table.place(field.rows[cell])}: the cell "
                f"{_name(field.points, cell)} is already on {table.place(field.rows[first])}. "
                "Keep one of the two rows."
            )
