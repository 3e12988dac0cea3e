"""A dual simplex for the small dense relaxations of the tree search, min c·x, G·x ≥ h, x ≥ 0.

Few of the rows bind at a time, so the tableau holds only the objective and the basic options,
each as a function of the nonbasic variables. A row of G is written in those terms when it is
violated, and forgotten when its slack turns basic. That makes it free to tighten rows between
solves: a coefficient counts for at most what its cell still lacks, min(Gᵢⱼ, hᵢ).

The caller takes only multipliers and hints from here, so rounding errors cost time, not truth.
"""

from typing import NamedTuple

from coverlab.coverage.families.grid.coverage import Floats, Indices
from coverlab.numerics.jit import part

_PIVOT = 1e-7
_VIOLATION = 1e-8
_DUAL_SLACK = 1e-9


class Tableau(NamedTuple):
    """Row 0 of `entries` is the objective and column 0 the values. `size` is the part in use.

    `basic` names the rows and `nonbasic` the columns: an option, or ~i for the slack of row i.
    """

    entries: Floats
    size: Indices
    basic: Indices
    nonbasic: Indices
    pivot_row: Floats


@part
def padded(length: int) -> int:
    """Loops of such lengths run in vector instructions alone."""
    return (length + 15) & -16


@part
def reset(tableau: Tableau, cost: Floats, free: Indices) -> None:
    """Starts from x = 0, with costs nudged apart so that ties do not stall the pivots."""
    entries, size, _, nonbasic, _ = tableau
    entries[0, 0], size[0], size[1] = 0.0, 1, 1
    for option in range(len(cost)):
        if free[option]:
            entries[0, size[1]] = cost[option] * (1 - 1e-5 * (option * 0.6180339887 % 1))
            nonbasic[size[1]] = option
            size[1] += 1


@part
def fix(tableau: Tableau, option: int, value: float) -> bool:
    """Takes an option out at a value. If that fails, the tableau must be reset."""
    entries, size, basic, nonbasic, _ = tableau
    for row in range(1, size[0]):
        if basic[row] == option:
            sign = 1.0 if entries[row, 0] < value else -1.0
            there = abs(entries[row, 0] - value) < _VIOLATION
            if not (_leave(tableau, row, sign) or (there and _leave(tableau, row, -sign))):
                return False
            break
    for column in range(1, size[1]):
        if nonbasic[column] == option:
            size[1] -= 1
            nonbasic[column] = nonbasic[size[1]]
            for row in range(size[0]):
                entries[row, 0] += value * entries[row, column]
                entries[row, column] = entries[row, size[1]]
            break
    return True


@part
def reoptimise(
    tableau: Tableau, gives: Floats, site: Indices, lacks: Floats, limit: float, work: Floats
) -> int:
    """Pivots to near the optimum or past `limit`, and leaves the rows' multipliers in `work`.

    `gives` is G transposed and `lacks` is h. The first half of the rows are the cells' demands,
    and the second half allow each cell one sensor. Returns the entries updated, as effort.
    """
    entries, size, _, _, pivot_row = tableau
    effort, broken, ray = 0, -1, 0.0
    for _ in range(10 * len(lacks)):
        if entries[0, 0] > limit:
            break
        effort += size[0] * size[1]
        # Far below the limit, the last small violations would not lift the bound past it.
        slight = _VIOLATION + min(0.1 * (limit - entries[0, 0]), 0.03)
        negative = _most_negative(tableau, slight)  # taking these first keeps the tableau small
        broken = -1 if negative else _most_violated(tableau, gives, site, lacks, slight, work)
        if negative:
            moved = _leave(tableau, negative, 1.0)
        elif broken >= 0:
            _express(tableau, gives, broken, lacks[broken])
            moved = _pivot(tableau, ~broken)
        else:
            break
        if not moved:  # no point is feasible: follow the dual ray past the limit
            ray = (limit - entries[0, 0] + 1) / max(-pivot_row[0], _VIOLATION)
            break
    _write_multipliers(tableau, broken, ray, work[: len(lacks)])
    return effort


@part
def _write_multipliers(tableau: Tableau, broken: int, ray: float, duals: Floats) -> None:
    """The slacks' reduced costs, after a step of `ray` along the pivot row."""
    entries, size, _, nonbasic, pivot_row = tableau
    for row in range(len(duals)):
        duals[row] = ray if row == broken else 0.0
    for column in range(1, size[1]):
        if nonbasic[column] < 0:
            duals[~nonbasic[column]] += max(0.0, entries[0, column] - ray * pivot_row[column])


@part
def _most_negative(tableau: Tableau, worst: float) -> int:
    """The tableau's row of the lowest option below −`worst`, or else 0."""
    negative = 0
    for row in range(1, tableau.size[0]):
        if -tableau.entries[row, 0] > worst:
            worst, negative = -tableau.entries[row, 0], row
    return negative


@part
def _most_violated(
    tableau: Tableau, gives: Floats, site: Indices, lacks: Floats, worst: float, work: Floats
) -> int:
    """The row of G that falls short the most, and by more than `worst`, or else -1."""
    entries, size, basic, _, _ = tableau
    cells, broken = len(lacks) // 2, -1
    for row in range(len(lacks)):
        work[row] = lacks[row]
    for row in range(1, size[0]):
        option, value = basic[row], entries[row, 0]
        for cell in range(cells):
            work[cell] -= value * min(gives[option, cell], lacks[cell])
        crowded = cells + site[option]
        work[crowded] += value
    for row in range(len(lacks)):
        if work[row] > worst:
            worst, broken = work[row], row
    return broken


@part
def _express(tableau: Tableau, gives: Floats, broken: int, lack: float) -> None:
    """Writes the slack of a row of G, in the nonbasic variables, into the pivot row."""
    entries, size, basic, nonbasic, pivot_row = tableau
    cap, columns = max(lack, 0.0), size[1]
    pivot_row[0] = -lack
    for column in range(1, columns):
        option = nonbasic[column]
        pivot_row[column] = min(gives[option, broken], cap) if option >= 0 else 0.0
    for row in range(1, size[0]):
        factor = min(gives[basic[row], broken], cap)
        if factor != 0:
            for column in range(padded(columns)):
                pivot_row[column] += factor * entries[row, column]


@part
def _leave(tableau: Tableau, row: int, sign: float) -> bool:
    """Makes a basic option nonbasic by a dual step in which it rises (sign 1) or falls (−1)."""
    entries, size, basic, _, pivot_row = tableau
    for column in range(size[1]):
        pivot_row[column] = sign * entries[row, column]
    entering = _pivot(tableau, basic[row])
    if entering:
        size[0] -= 1
        basic[row] = basic[size[0]]
        for column in range(size[1]):
            entries[row, column] = entries[size[0], column]
        for other in range(size[0]):
            entries[other, entering] *= sign
    return entering > 0


@part
def _pivot(tableau: Tableau, leaving: int) -> int:
    """Swaps the pivot row's variable for a nonbasic one. Returns that column, or else 0."""
    entries, size, basic, nonbasic, pivot_row = tableau
    entering = _ratio_test(tableau)
    if not entering:
        return 0
    _eliminate(tableau, entering)
    if nonbasic[entering] >= 0:  # an option gets a row, and a slack is forgotten
        row = size[0]
        for column in range(size[1]):
            entries[row, column] = pivot_row[column]
        basic[row], size[0] = nonbasic[entering], row + 1
    nonbasic[entering] = leaving
    return entering


@part
def _ratio_test(tableau: Tableau) -> int:
    """Harris's: the largest pivot among the columns that nearly allow the longest dual step."""
    entries, size, _, _, pivot_row = tableau
    step = 0.0  # the inverse of the longest one, which takes no test of signs
    for column in range(1, size[1]):
        step = max(step, pivot_row[column] / (max(entries[0, column], 0.0) + _DUAL_SLACK))
    entering, pivot, step = 0, _PIVOT, step * (1 - 1e-12)
    for column in range(1, size[1]):
        if pivot_row[column] > max(pivot, step * entries[0, column]):
            entering, pivot = column, pivot_row[column]
    return entering


@part
def _eliminate(tableau: Tableau, entering: int) -> None:
    """Solves the pivot row for the entering variable, and substitutes that in every row."""
    entries, size, _, _, pivot_row = tableau
    rows, columns = size[0], size[1]
    pivot, pivot_row[entering] = pivot_row[entering], -1.0
    for column in range(columns):
        pivot_row[column] /= -pivot
    for column in range(columns, padded(columns)):
        pivot_row[column] = 0.0
    for row in range(rows):
        factor, entries[row, entering] = entries[row, entering], 0.0
        for column in range(padded(columns)):
            entries[row, column] += factor * pivot_row[column]
