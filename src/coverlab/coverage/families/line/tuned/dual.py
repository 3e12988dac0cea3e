"""The Lagrangian bound of a search node, compiled.

At the price λ, sensor i has the reduced cost rᵢ(λ) = fᵢ + bᵢxᵢ² − λxᵢ with xᵢ = min(uᵢ, λ/2bᵢ). For
every λ, a placement costs at least D(λ) = λL + Σ rᵢ(λ), summed over the sensors that are on and the
cheapest choice of between `least` and `most` free ones. D is concave, its slope is the length left
uncovered, and its maximum is the bound of the perspective relaxation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.coverage.families.line.filling import ROUNDING
from coverlab.coverage.families.line.instance import Floats, Instance, Sites
from coverlab.numerics.jit import compiled

Mask = NDArray[np.bool_]

_PRECISION = 1e-13
_NODE = "f8[:, ::1], f8[::1], f8[::1], f8[::1], f8, intp[::1], intp[::1], intp, intp"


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


def maximise(instance: Instance, curve: Floats, node: Node, price: float, cutoff: float) -> Dual:
    """Searches from `price`. `curve` is the supply curve of further sensors that are on."""
    costs = instance.fixed, instance.quadratic, instance.reach
    return Dual(*_maximise(curve, *costs, instance.length * (1 - ROUNDING), *node, price, cutoff))


@compiled("f8(f8[::1], intp)")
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


@compiled("void(f8[::1], b1[::1], intp)")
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


@compiled(f"Tuple((f8, f8, f8[::1], b1[::1]))({_NODE}, f8)", error_model="numpy")
def _evaluate(
    curve: Floats,
    fixed: Floats,
    quadratic: Floats,
    reach: Floats,
    length: float,
    on: Sites,
    free: Sites,
    least: int,
    most: int,
    price: float,
) -> tuple[float, float, Floats, Mask]:
    """D and its slope at one price, with the reduced costs and the choice behind them."""
    reduced, taken = np.empty(len(free)), np.empty(len(free), np.bool_)
    count = 0
    for index, site in enumerate(free):
        diameter = min(reach[site], 0.5 * price / quadratic[site])
        reduced[index] = fixed[site] + (quadratic[site] * diameter - price) * diameter
        taken[index] = reduced[index] < 0
        count += taken[index]
    if not least <= count <= most:
        _take_smallest(reduced, taken, min(max(count, least), most))

    piece, last = 0, curve.shape[1] - 1
    while piece < last:
        middle = (piece + last) // 2
        piece, last = (middle + 1, last) if curve[0, middle] < price else (piece, middle)
    cost = curve[3, piece] + 0.5 * curve[2, piece] * price * price
    covered, lost = curve[1, piece] + curve[2, piece] * price, 0.0
    for index in range(-len(on), len(free)):
        if index < 0 or taken[index]:
            site = on[index] if index < 0 else free[index]
            diameter = min(reach[site], 0.5 * price / quadratic[site])
            cost += fixed[site] + quadratic[site] * diameter * diameter
            # Kahan's sum, since limits that fit the length exactly must be seen to do so.
            total = covered + (diameter + lost)
            covered, lost = total, (diameter + lost) - (total - covered)
    return cost + price * (length - covered), length - covered, reduced, taken


@compiled(f"Tuple((f8, f8, f8[::1], b1[::1], b1[::1], b1[::1]))({_NODE}, f8, f8)")
def _maximise(
    curve: Floats,
    fixed: Floats,
    quadratic: Floats,
    reach: Floats,
    length: float,
    on: Sites,
    free: Sites,
    least: int,
    most: int,
    price: float,
    cutoff: float,
) -> tuple[float, float, Floats, Mask, Mask, Mask]:
    """Brackets the maximum, then tries the price where the tangents at the two ends meet."""
    low = low_value = low_slope = high_value = high_slope = 0.0
    high, bound, stride = np.inf, -np.inf, 1.02
    best_price, best_reduced = price, np.empty(0)
    best_taken = short = ample = np.empty(0, np.bool_)
    while True:
        value, slope, reduced, taken = _evaluate(
            curve, fixed, quadratic, reach, length, on, free, least, most, price
        )
        if value > bound:
            bound, best_price, best_reduced, best_taken = value, price, reduced, taken
        if slope > 0:
            low, low_value, low_slope, short = price, value, slope, taken
        else:
            high, high_value, high_slope, ample = price, value, slope, taken
        if bound >= cutoff:  # this also ends a node that cannot cover the length: D is unbounded
            break
        if low == 0 or high == np.inf:
            price = price * stride if slope > 0 else price / stride
            stride = min(stride**3, 1e3)
            continue
        width = high - low
        step = (high_value - low_value - high_slope * width) / (low_slope - high_slope)
        if low_value + low_slope * step - bound <= _PRECISION * bound or width <= 1e-15 * high:
            break
        price = low + min(max(step, 0.001 * width), 0.999 * width)
        if not low < price < high:
            price = low + 0.5 * width
    return bound, best_price, best_reduced, best_taken, short, ample
