"""Algorithm 1 of Zhang, Chen, Ding and Deng: solve a linearisation, add tangents, solve again.

    minimise Σ wᵢξᵢ  with  ξᵢ ≤ 1 − xⱼ (j sure of i),  ξᵢ ≥ ηᵢ − Σ_{j sure of i} xⱼ

and ηᵢ between the chord and some tangents of exp(−βᵢ), where βᵢ = Σ_{j unsure} μᵢⱼxⱼ.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coverlab.core.context import Context, Outcome
from coverlab.coverage.families.angular.baselines import (
    budget_rows,
    cost_scale,
    reporters,
    split_by_certainty,
)
from coverlab.coverage.families.angular.coverage import Coverage, find_coverage, tolerance
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.families.angular.params import RltParams
from coverlab.mip import Mip, Program, Rows

# Flatter tangents lie within the solver's tolerance of η ≥ 0, and it would round their slopes.
_FLATTEST = 1e-8
_VIOLATION = 1e-7
# For an option this faint the chord and the tangents nearly coincide, and SCIP's presolve then
# cuts off optima. No optimum needs the chord, so it is raised by the leeway.
_FAINT, _LEEWAY = 0.05, 1e-3


def solve(instance: Instance, params: RltParams, context: Context) -> Outcome:
    coverage = find_coverage(instance)
    sure, strength = split_by_certainty(coverage)
    (m, n), scale = strength.shape, cost_scale(coverage).factor
    added: set[tuple[int, float]] = set()
    previous = -math.inf
    with Mip(context, _first_model(coverage, sure, strength, params.tangents)) as mip:
        if _leeway(strength):  # SCIP's dual reductions could tie η to the raised chord
            mip.require({"misc/allowstrongdualreds": False})
        while True:
            result = mip.solve(*reporters(coverage, context))
            context.count(iterations=1)
            if result.stop != "finished" or result.values is None or result.bound is None:
                return context.outcome(result.stop)
            stalled = params.epsilon > 0 and result.bound / scale - previous <= params.epsilon
            beta = strength @ result.values[:n].round()
            broken = np.flatnonzero(np.exp(-beta) - result.values[n + m :] > _VIOLATION)
            # A tangent that is there already is broken only within tolerance: never add it again.
            new = [i for i in broken.tolist() if (i, beta[i]) not in added]
            if stalled or not new or context.closed(tolerance(instance, context.objective or 0.0)):
                return context.outcome()
            added.update((i, beta[i]) for i in new)
            context.metrics["added_tangents"] = len(added)
            previous = result.bound / scale
            mip.reopen()
            mip.add_rows(_tangents(strength, np.array(new), beta[new]))


def _first_model(
    coverage: Coverage, sure: sparse.csr_array, strength: sparse.csr_array, tangents: int
) -> Program:
    """The program in (x, ξ, η). A target without unsure options has η fixed at 1."""
    m, n = sure.shape
    total = strength.sum(axis=1)
    unsure = np.flatnonzero(total > 0)
    pairs, identity = sure.tocoo(), sparse.eye_array(m, format="csr")
    switch_off = sparse.hstack([sparse.eye_array(n, format="csr")[pairs.col], identity[pairs.row]])
    chord = _eta_rows(strength, unsure, -np.expm1(-total[unsure]) / total[unsure])
    touch = np.outer(total[unsure], np.linspace(0, 1, tangents + 1)).ravel()
    costs = coverage.instance.weights * cost_scale(coverage).factor
    return Program(
        "min",
        np.concatenate([np.zeros(n), costs, np.zeros(m)]),
        [
            *budget_rows(coverage),
            Rows(switch_off, upper=1),
            Rows(sparse.hstack([sure, identity, -identity]), lower=0),
            Rows(chord, upper=1 + _leeway(strength)),
            _tangents(strength, np.repeat(unsure, tangents + 1), touch),
        ],
        lower=np.concatenate([np.zeros(n + m), total == 0]),
        integer=np.arange(n + 2 * m) < n,
    )


def _leeway(strength: sparse.csr_array) -> float:
    return _LEEWAY if (strength.data < _FAINT).any() else 0.0


def _tangents(
    strength: sparse.csr_array, targets: NDArray[np.int64], beta: NDArray[np.float64]
) -> Rows:
    """ηᵢ ≥ e^(−β)(1 + β − βᵢ) for each target and point β."""
    steep = np.exp(-beta) > _FLATTEST
    slope = np.exp(-beta[steep])
    matrix = _eta_rows(strength, targets[steep], slope)
    # The solver drops coefficients below 1e-9, which would make a tangent cut too deep.
    matrix.data = np.maximum(matrix.data, 2e-9)
    return Rows(matrix, lower=slope * (1 + beta[steep]))


def _eta_rows(
    strength: sparse.csr_array, targets: NDArray[np.int64], slope: NDArray[np.float64]
) -> sparse.csr_array:
    """slope · βᵢ + ηᵢ for each target."""
    m = strength.shape[0]
    blocks = [
        sparse.diags_array(slope) @ strength[targets],
        sparse.csr_array((len(targets), m)),
        sparse.eye_array(m, format="csr")[targets],
    ]
    return sparse.hstack(blocks, format="csr")
