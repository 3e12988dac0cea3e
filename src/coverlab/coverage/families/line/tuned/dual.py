"""The Lagrangian bound of a search node, compiled.

At the price λ, sensor i has the reduced cost rᵢ(λ) = fᵢ + bᵢxᵢ² − λxᵢ with xᵢ = min(uᵢ, λ/2bᵢ). For
every λ, a placement costs at least D(λ) = λL + Σ rᵢ(λ), summed over the sensors that are on and the
cheapest choice of between `least` and `most` free ones. D is concave, its slope is the length left
uncovered, and its maximum is the bound of the perspective relaxation.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.families.line.filling import ROUNDING, supply_curve
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.numerics.jit import F2, compiled, strict_part

Mask = NDArray[np.bool_]

_PRECISION = 1e-13


class Node(NamedTuple):
    """The placements that have all of `on`, between `least` and `most` of `free`, and no other."""

    on: Sites
    free: Sites
    least: int
    most: int


class Dual(NamedTuple):
    """The best bound, its price, and the free sensors' reduced costs and choice at that price.

    `short` and `ample` are the choices just below and above it: too little length, and enough.
    They mean nothing when the bound has reached the cut-off.
    """

    bound: float
    price: float
    reduced: Floats
    taken: Mask
    short: Mask
    ample: Mask


class Model(NamedTuple):
    """The sensors, the supply curve of those that are on in every node, and the length."""

    fixed: Floats
    quadratic: Floats
    reach: Floats
    curve: Annotated[Floats, F2]
    length: float


class _Tangent(NamedTuple):
    """D and its slope at a price."""

    price: float
    value: float
    slope: float


def model_of(instance: Instance, settled: Sites) -> Model:
    curve, length = supply_curve(instance, settled), instance.length * (1 - ROUNDING)
    return Model(instance.fixed, instance.quadratic, instance.reach, curve, length)


def maximise(model: Model, node: Node, price: float, cutoff: float) -> Dual:
    """Searches from `price`."""
    return Dual(*_maximise(model, node, price, cutoff))


@compiled()
def _maximise(
    model: Model, node: Node, price: float, cutoff: float
) -> tuple[float, float, Floats, Mask, Mask, Mask]:
    """Brackets the maximum with ever longer strides, and then narrows the bracket."""
    low, high = _Tangent(0.0, 0.0, 0.0), _Tangent(np.inf, 0.0, 0.0)
    best, stride = _Tangent(price, -np.inf, 0.0), 1.02
    best_reduced = np.empty(0)
    best_taken = short = ample = np.empty(0, np.bool_)
    while True:
        reduced, taken = _cheapest_choice(model, node, price)
        here = _tangent(model, node, taken, price)
        if here.value > best.value:
            best, best_reduced, best_taken = here, reduced, taken
        if here.slope > 0:
            low, short = here, taken
        else:
            high, ample = here, taken
        if best.value >= cutoff:  # this also ends a node that cannot cover L, where D is unbounded
            break
        if low.price == 0 or high.price == np.inf:
            price = price * stride if here.slope > 0 else price / stride
            stride = min(stride**3, 1e3)
        else:
            price = _price_between(low, high, best.value)
            if price == 0:
                break
    return best.value, best.price, best_reduced, best_taken, short, ample


@strict_part
def _price_between(low: _Tangent, high: _Tangent, bound: float) -> float:
    """Near where the tangents meet, or 0 if no price can raise the bound any more."""
    width = high.price - low.price
    step = (high.value - low.value - high.slope * width) / (low.slope - high.slope)
    if low.value + low.slope * step - bound <= _PRECISION * bound or width <= 1e-15 * high.price:
        return 0.0
    price = low.price + min(max(step, 0.001 * width), 0.999 * width)
    return price if low.price < price < high.price else low.price + 0.5 * width


@compiled()
def _cheapest_choice(model: Model, node: Node, price: float) -> tuple[Floats, Mask]:
    """The free sensors' reduced costs, and those of them that the Lagrangian takes."""
    reduced, taken = np.empty(len(node.free)), np.empty(len(node.free), np.bool_)
    count = 0
    for index, site in enumerate(node.free):
        diameter = _diameter(model, site, price)
        reduced[index] = model.fixed[site] + (model.quadratic[site] * diameter - price) * diameter
        taken[index] = reduced[index] < 0
        count += taken[index]
    if not node.least <= count <= node.most:
        _take_smallest(reduced, taken, min(max(count, node.least), node.most))
    return reduced, taken


@strict_part
def _tangent(model: Model, node: Node, taken: Mask, price: float) -> _Tangent:
    cost, covered = _supply(model.curve, price)
    totals = cost, covered, 0.0
    for index in range(len(node.on)):
        totals = _add_sensor(model, node.on[index], price, totals)
    for index in range(len(node.free)):
        if taken[index]:
            totals = _add_sensor(model, node.free[index], price, totals)
    cost, uncovered = totals[0], model.length - totals[1]
    return _Tangent(price, cost + price * uncovered, uncovered)


@strict_part
def _supply(curve: Floats, price: float) -> tuple[float, float]:
    """What the curve's sensors cost and cover at a price."""
    piece, last = 0, curve.shape[1] - 1
    while piece < last:
        middle = (piece + last) // 2
        piece, last = (middle + 1, last) if curve[0, middle] < price else (piece, middle)
    capped, slope, cost = curve[1, piece], curve[2, piece], curve[3, piece]
    return cost + 0.5 * slope * price * price, capped + slope * price


@strict_part
def _add_sensor(
    model: Model, site: int, price: float, totals: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Adds to the cost, to the length covered, and to what rounding has lost of that length.

    It is Kahan's sum, since limits that fit the length exactly must be seen to do so.
    """
    cost, covered, lost = totals
    diameter = _diameter(model, site, price)
    cost += model.fixed[site] + model.quadratic[site] * diameter * diameter
    total = covered + (diameter + lost)
    return cost, total, (diameter + lost) - (total - covered)


@strict_part
def _diameter(model: Model, site: int, price: float) -> float:
    return min(model.reach[site], 0.5 * price / model.quadratic[site])


@compiled()
def _take_smallest(values: Floats, taken: Mask, count: int) -> None:
    """Ties go to the earlier sensor."""
    threshold = _select(values.copy(), count - 1) if count else -np.inf
    for index, value in enumerate(values):
        taken[index] = value < threshold
        count -= taken[index]
    for index, value in enumerate(values):
        if count and value == threshold:
            taken[index] = True
            count -= 1


@compiled(allocates=False)
def _select(values: Floats, rank: int) -> float:
    """Hoare's selection, in place. np.partition would take several seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        # A scattered pivot, since the values are often sorted or V-shaped.
        pivot = values[low + 2654435761 % (high - low + 1)]
        left, right = low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])
