"""The fastest exact method.

1. Dominated pans drop out and sure ones are fixed (`_reduce`). SOGA gives a first placement.
2. The rest splits into independent parts, each with a linear model (`_StepModel`).
3. A quick search of each part, on little more than its LP and zero-half cuts, closes most of them.
   Those still open get all of SCIP, starting from what that search found.

Shortfall comes before cameras, so in a part of c cameras a unit of it weighs c + 1 and a camera 1.
The objective is then whole, and no ρ is too small for the solver to see.

Variances tie the parts of `balanced` together. For any μ, a group's variance is
Σ (ψ − μ)²/m − (ν − μ)², with ν its true mean. Quick searches without the last term give a
placement so good that one model of all parts, with that one concave term per group, soon closes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Branchrule, quicksum
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coverlab.core.context import Context, Outcome, Stop
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.baselines import exact_coverage, one_pan_each
from coverlab.coverage.families.heterogeneous.greedy import soga
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import (
    can_overshoot,
    group_means,
    groups,
    loss,
    report,
    report_bound,
    round_up,
    shortfall,
    step_gain,
)
from coverlab.mip import Mip, Program, Rows

# Starting SCIP and reporting a placement take time, so small components make one part.
_SMALLEST_PART, _MOST_PARTS = 400, 32
# Lifts the differences between variances well above SCIP's tolerances.
_BALANCED_SCALE = 1e4
# The share of a node's gap that the secants must cause for it to branch on a total.
_SECANT_SHARE = 0.3

_Configure = Callable[[Any], None]


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    report(instance, np.zeros(0, dtype=np.int64), context)
    search = _Search(instance, _reduce(instance, context), context)
    if instance.objective == "balanced":
        search.solve_balanced()
    else:
        search.solve_separable()
    return context.outcome(search.stop)


@dataclass(frozen=True)
class _Reduction:
    """Some optimum consists of the `fixed` pans and a choice among the `free` ones.

    `must_be_on` marks the free pans whose camera is active in it. Each target has `seen` fixed
    cameras, and `open` more that could turn to it.
    """

    fixed: Integers
    free: Integers
    must_be_on: NDArray[np.bool_]
    seen: Integers
    open: Integers


def _reduce(instance: Instance, context: Context) -> _Reduction:
    """Settles the pans whose worth is clear whatever the other cameras do.

    A target that will have between l and h cameras besides pan p gains from p one of the steps from
    l to h of its loss. Summed over p's targets, that brackets p's gain. A pan goes when its most is
    no more than the penalty, or than the least of another pan of its camera. A camera's last pan is
    fixed when its least beats the penalty. Each round narrows the brackets for the next.
    """
    free, sees = np.arange(len(instance.options)), instance.sees
    fixed = [free[:0]]
    seen = np.zeros(len(instance.targets), dtype=np.int64)
    while True:
        context.check_time()
        _, first, camera = np.unique(instance.camera[free], return_index=True, return_inverse=True)
        open_ = _count_cameras(sees, first)
        least, most = (sees @ gain for gain in _gain_range(instance, seen, open_))

        champion = np.lexsort((-most, -least, camera))[first][camera]
        is_champion = champion == np.arange(len(free))
        keep = (most > instance.penalty) & (is_champion | (most > least[champion]))
        must_be_on = least[champion] > instance.penalty
        fix = keep & must_be_on & (np.bincount(camera, keep)[camera] == 1)
        if keep.all() and not fix.any():
            return _Reduction(np.concatenate(fixed), free, must_be_on, seen, open_)
        fixed.append(free[fix])
        seen += np.bincount(sees[fix].indices, minlength=len(seen))
        free, sees = free[keep & ~fix], sees[keep & ~fix]


def _count_cameras(sees: sparse.csr_array, first: Integers) -> Integers:
    """The cameras that see each target. One at the target's position does so in every pan."""
    starts = np.append(sees.indptr[first], sees.nnz)
    shape = (len(first), sees.shape[1])
    by_camera = sparse.csr_array((sees.data, sees.indices, starts), shape=shape, copy=True)
    by_camera.sum_duplicates()
    return np.bincount(by_camera.indices, minlength=sees.shape[1])


def _gain_range(instance: Instance, seen: Integers, open_: Integers) -> tuple[Floats, Floats]:
    """The least and the most that each target can gain from one of its open cameras.

    A variance is the least Σ (ψ − μ)²/m over all μ. So the optima of `balanced` are those with μ
    held at its optimal value, and the range need only span the means that are still possible.
    """
    required = instance.requirement
    low, high = np.minimum(seen, required), np.minimum(seen + open_, required)
    # The steps shrink as coverage grows, so the extremes are the last and the first.
    least = step_gain(instance.objective, required, high - 1).astype(np.float64)
    most = step_gain(instance.objective, required, low).astype(np.float64)
    if instance.objective == "balanced":
        group, size = groups(required)
        low_mean, high_mean = (np.bincount(group, end) / size for end in (low, high))
        least -= (2 * (high - 1 - low_mean[group]) + 1) / size[group]
        most -= (2 * (low - high_mean[group]) + 1) / size[group]
    # A camera beyond the requirement gains nothing.
    spare, met = seen + open_ > required, seen >= required
    least, most = np.where(spare, [np.minimum(least, 0), np.maximum(most, 0)], [least, most])
    return np.where(met, 0, least), np.where(met, 0, most)


def _split(instance: Instance, reduction: _Reduction) -> list[Integers]:
    """The free pans, as positions in `reduction.free`, in parts, the smallest first.

    No two parts share a camera or a target that still needs one.
    """
    if not len(reduction.free):
        return []
    entries = instance.sees[reduction.free].tocoo()
    unmet = (reduction.seen < instance.requirement)[entries.col]
    camera, cameras = instance.camera[reduction.free], len(instance.sites)
    ends = (camera[entries.row[unmet]], cameras + entries.col[unmet])
    nodes = cameras + len(instance.targets)
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    component = connected_components(graph, directed=False)[1][camera]

    size = np.bincount(component)[component]
    order = np.lexsort((component, size))
    enough = max(_SMALLEST_PART, len(order) // _MOST_PARTS)
    cuts = [0]
    for start in (np.flatnonzero(np.diff(component[order])) + 1).tolist():
        if start - cuts[-1] >= enough or size[order[start]] >= enough:
            cuts.append(start)
    return np.split(order, cuts[1:])


class _StepModel:
    """A linear model of some free pans, exact for the quadratic objectives too.

    A target's loss is convex in its coverage, a whole number. So each camera more is a *step* y
    with its own gain, and since the gains fall, the steps are taken in order:

        min ρ Σ χ_p − Σ gain_j y_j    with    Σ (steps of t) ≤ α_t    and one pan per camera.

    A target whose gain never varies needs no steps: it adds to the worth of its pans. The columns
    are χ, then y, then the switches of `exact_coverage`. `members` are positions among the free
    pans that share no camera or unmet target with the others.
    """

    def __init__(self, instance: Instance, reduction: _Reduction, members: Integers) -> None:
        self.instance, self.reduction = instance, reduction
        self.pans = reduction.free[members]
        self._sees = instance.sees[self.pans]
        self._group, self._size = groups(instance.requirement)

        linear = instance.objective == "linear"
        lacking = np.maximum(instance.requirement - reduction.seen, 0)
        near = np.bincount(self._sees.indices, minlength=len(lacking)) > 0
        self._room = near * np.minimum(lacking, reduction.open)
        self._constant = (self._room > 0) & (reduction.open <= (lacking if linear else 1))
        stepped = np.flatnonzero((self._room > 0) & ~self._constant)

        # Steps of equal gain are one integer variable.
        counts = np.ones_like(stepped) if linear else self._room[stepped]
        row = np.repeat(np.arange(len(stepped)), counts)
        self._target = stepped[row]
        self._rank = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        self._height = self._room[self._target] if linear else np.ones_like(row)

        steps = sparse.csr_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(stepped), len(row))
        )
        surplus = sparse.hstack([self._sees.T.tocsr()[stepped], -steps], format="csr")
        risky = np.flatnonzero(can_overshoot(instance)[stepped])
        self._switched = stepped[risky]
        self._rows = [
            Rows(surplus, lower=0),
            one_pan_each(instance.camera[self.pans], reduction.must_be_on[members]),
            *exact_coverage(surplus[risky], self._room[self._switched]),
        ]

    def program(self, scale: float, camera_cost: float, mean: Floats | None = None) -> Program:
        """The model with its gains times `scale`. For `balanced`, μ is held at `mean`."""
        seen = self.reduction.seen
        cost = -scale * self._columns(
            self._gain(np.arange(len(seen)), seen, mean),
            self._gain(self._target, seen[self._target] + self._rank, mean),
        )
        cost[: len(self.pans)] += camera_cost
        upper = np.concatenate(
            [np.ones(len(self.pans)), self._height, np.ones(len(self._switched))]
        )
        return Program("min", cost, self._rows, upper=upper)

    def most_gain(self) -> int:
        """What the shortfall drops by if every target gets every camera that could turn to it."""
        objective, required = self.instance.objective, self.instance.requirement
        now = shortfall(objective, required, self.reduction.seen)
        return int((now - shortfall(objective, required, self.reduction.seen + self._room)).sum())

    def added_coverage(self, group: int) -> tuple[Floats, int]:
        """The coefficients that sum the coverage added to a group, and the most it can be."""
        inside = self._group == group
        return self._columns(inside, inside[self._target]), int(self._room[inside].sum())

    def values(self, active: np.ndarray) -> Floats:
        """The solution in which the pans that `active` marks are on."""
        seen = self._sees.T @ active.astype(np.int64)
        steps = np.clip(seen[self._target] - self._rank, 0, self._height)
        switches = seen[self._switched] >= self._room[self._switched]
        return np.concatenate([active, steps, switches], dtype=np.float64)

    def _columns(self, by_target: np.ndarray, by_step: np.ndarray) -> Floats:
        by_pan = self._sees @ (by_target * self._constant * 1.0)
        return np.concatenate([by_pan, by_step, np.zeros(len(self._switched))])

    def _gain(self, target: Integers, had: Integers, mean: Floats | None) -> Floats:
        gain = step_gain(self.instance.objective, self.instance.requirement[target], had)
        if mean is None:
            return gain.astype(np.float64)
        group = self._group[target]
        return gain - (2 * (had - mean[group]) + 1) / self._size[group]


class _Search:
    """`active` marks the pans of the current placement, which each part improves for itself."""

    def __init__(self, instance: Instance, reduction: _Reduction, context: Context) -> None:
        self.instance, self.reduction, self.context = instance, reduction, context
        self.stop: Stop = "finished"
        self.active = np.zeros(len(instance.options), dtype=bool)
        self.active[soga(instance, np.union1d(reduction.fixed, reduction.free), context)[0]] = True
        self.active[reduction.fixed] = True
        report(instance, np.flatnonzero(self.active), context)
        self.fixed_loss = loss(instance, reduction.fixed)
        self.parts = [
            _StepModel(instance, reduction, members) for members in _split(instance, reduction)
        ]
        # For each part, the least that its pans can change the loss by.
        self.least = {part: float(-part.most_gain()) for part in self.parts}

    def solve_separable(self) -> None:
        self._report_least()
        unsettled = [part for part in self.parts if not self._search_part(part, _quick_settings)]
        for part in unsettled:
            self._search_part(part, _thorough_settings)

    def solve_balanced(self) -> None:
        instance, reduction, scale = self.instance, self.reduction, _BALANCED_SCALE
        if not self.parts:
            self._report_least()
            return
        best = shortfall(instance.objective, instance.requirement, reduction.seen + reduction.open)
        report_bound(instance, best.sum() + instance.penalty * len(reduction.fixed), self.context)
        mean = group_means(instance, np.flatnonzero(self.active))
        for part in self.parts:
            with Mip(self.context, part.program(scale, scale * instance.penalty, mean)) as mip:
                self._improve(mip, part, _quick_settings)

        def proved(bound: float) -> None:
            report_bound(instance, self.fixed_loss + bound / scale, self.context)

        whole = _StepModel(instance, reduction, np.arange(len(reduction.free)))
        mean = group_means(instance, reduction.fixed)
        with Mip(self.context, whole.program(scale, scale * instance.penalty, mean)) as mip:
            start = whole.values(self.active[whole.pans])
            _subtract_shifts(mip, whole, scale, start)
            self._improve(mip, whole, _coupled_settings, proved)

    def _search_part(self, part: _StepModel, configure: _Configure) -> bool:
        if self.context.closed():
            return True
        penalty, most = self.instance.penalty, part.most_gain()
        cameras = len(np.unique(self.instance.camera[part.pans])) if penalty else 0
        scale = cameras + 1

        def proved(bound: float) -> None:
            short, active = round_up(most + bound / scale, 1 / scale, cameras)
            self.least[part] = max(self.least[part], short - most + penalty * active)
            self._report_least()

        with Mip(self.context, part.program(scale, 1 if penalty else 0)) as mip:
            return self._improve(mip, part, configure, proved)

    def _improve(
        self,
        mip: Mip,
        part: _StepModel,
        configure: _Configure,
        proved: Callable[[float], None] | None = None,
    ) -> bool:
        """Improves the part's pans in the placement. True if they are then its best."""
        configure(mip.scip)
        mip.start_from(part.values(self.active[part.pans]))

        def stop_if_closed() -> None:
            # The run's gap is of all parts together, so SCIP cannot watch it.
            if self.context.gap_limit and self.context.closed():
                mip.scip.setParam("limits/absgap", mip.scip.infinity())

        def on_solution(values: Floats) -> None:
            self.active[part.pans] = values[: len(part.pans)] > 0.5
            report(self.instance, np.flatnonzero(self.active), self.context)
            stop_if_closed()

        def on_bound(bound: float) -> None:
            if proved:
                proved(bound)
            stop_if_closed()

        result = mip.solve(on_solution, on_bound, gap=0.0)
        if result.stop in ("time_limit", "memory_limit"):
            self.stop = result.stop
        return bool(mip.scip.getStatus() == "optimal")

    def _report_least(self) -> None:
        report_bound(self.instance, self.fixed_loss + math.fsum(self.least.values()), self.context)


def _quick_settings(scip: Any) -> None:
    """The LP of a part is integral but for a few odd cycles, which zero-half cuts remove."""
    scip.setPresolve(SCIP_PARAMSETTING.OFF)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(
        {
            "misc/usesymmetry": 0,
            "separating/zerohalf/freq": 10,
            "heuristics/farkasdiving/freq": 10,
            "heuristics/rens/freq": 0,
            "branching/pscost/priority": 100_000,
            "limits/nodes": 20,
        }
    )


def _thorough_settings(scip: Any) -> None:
    """What a quick search leaves open is the number of cameras in a crowd: a set multicover."""
    scip.setParam("misc/usesymmetry", 0)


def _coupled_settings(scip: Any) -> None:
    """The start is nearly optimal, so reduced costs fix most pans and restarts drop them."""
    scip.setPresolve(SCIP_PARAMSETTING.FAST)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(
        {
            "misc/usesymmetry": 0,
            "nlp/disable": True,
            "presolving/maxrestarts": -1,
            "presolving/restartfac": 0.025,
            "constraints/nonlinear/sepafreq": 1,
            "separating/zerohalf/freq": 10,
            "separating/gomory/freq": 10,
            "separating/gomory/maxsepacutsroot": 50,
            "separating/maxstallroundsroot": 10,
            "heuristics/rens/freq": 0,
            "heuristics/rins/freq": 10,
        }
    )


def _subtract_shifts(mip: Mip, whole: _StepModel, scale: float, start: Floats) -> None:
    """Makes the model with fixed means exact for `balanced`, and offers it `start`.

    With μ the mean of a group of m targets under the fixed pans, and d the coverage that the free
    pans add to it, the group's variance is Σ (ψ − μ)²/m − (d/m)². SCIP bounds d² by a secant, which
    tightens as it branches on d.
    """
    scip, solution = mip.scip, mip.solution(start)

    def total(coefficients: Floats, most: int) -> Any:
        variable = scip.addVar(vtype="I", ub=most)
        scip.markDoNotMultaggrVar(variable)
        terms = (coefficients[j] * mip.variables[j] for j in np.flatnonzero(coefficients))
        scip.addCons(quicksum(terms) == variable)
        scip.setSolVal(solution, variable, coefficients @ start)
        return variable

    shifts = []
    for group, size in enumerate(groups(whole.instance.requirement)[1].tolist()):
        coefficients, most = whole.added_coverage(group)
        added = total(coefficients, most)
        square = scip.addVar(ub=most**2, obj=-scale / size**2)
        scip.addCons(square <= added**2)
        scip.setSolVal(solution, square, (coefficients @ start) ** 2)
        shifts.append((added, square, scale / size**2))
    is_pan = np.arange(len(start)) < len(whole.pans)
    cameras = total(is_pan.astype(np.float64), len(whole.pans))
    scip.addSol(solution)
    rule = _BranchOnTotals(shifts, cameras)
    scip.includeBranchrule(rule, "totals", "coverage and camera totals first", 10**6, -1, 1.0)


class _BranchOnTotals(Branchrule):
    """SCIP would turn to the secants only once all pans are whole, and so in every subtree anew.

    A whole number of cameras gives the rounding that the other objectives get for free.
    """

    def __init__(self, shifts: list[tuple[Any, Any, float]], cameras: Any) -> None:
        self._shifts, self._cameras = shifts, cameras

    def branchexeclp(self, may_add_constraints: bool) -> dict[str, Any]:
        scip = self.model
        errors = [
            weight * (scip.getSolVal(None, square) - scip.getSolVal(None, added) ** 2)
            for added, square, weight in self._shifts
        ]
        if sum(errors) > _SECANT_SHARE * (scip.getCutoffbound() - scip.getLPObjVal()):
            return self._branch(self._shifts[int(np.argmax(errors))][0])
        if not scip.isFeasIntegral(scip.getSolVal(None, self._cameras)):
            return self._branch(self._cameras)
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def branchexecext(self, may_add_constraints: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}

    branchexecps = branchexecext

    def _branch(self, total: Any) -> dict[str, Any]:
        variable = self.model.getTransformedVar(total)
        lower, upper = variable.getLbLocal(), variable.getUbLocal()
        if not variable.isInLP() or upper - lower < 0.5:  # presolve has replaced or fixed it
            return {"result": SCIP_RESULT.DIDNOTRUN}
        below = math.floor(self.model.getSolVal(None, total) + 1e-6)
        self.model.branchVarVal(variable, min(max(below, lower), upper - 1) + 0.5)
        return {"result": SCIP_RESULT.BRANCHED}
