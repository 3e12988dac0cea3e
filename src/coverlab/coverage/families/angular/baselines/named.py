"""The model of `compact` with names, and a linear one for solvers that have no exponential.

The linear one follows each target along its unsure options j = 1, 2, …, with m₀ = 1 and

    mⱼ ≥ mⱼ₋₁ − pⱼxⱼ,   mⱼ ≥ (1 − pⱼ) mⱼ₋₁.

For binary x and m ≤ 1 the least mⱼ is mⱼ₋₁(1 − pⱼxⱼ), so the last one takes the place of η.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from coverlab.core.context import Placement, Sensor
from coverlab.coverage.families.angular.baselines.compact import linear_part
from coverlab.coverage.families.angular.baselines.rows import (
    budget_rows,
    chosen_in,
    split_by_certainty,
)
from coverlab.coverage.families.angular.coverage import Coverage, find_coverage
from coverlab.coverage.families.angular.instance import Instance
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.named import numbered
from coverlab.mip.program import Values

_LEGEND = (
    "place_s<site>_k<sector>: a sensor at this site faces this sector.",
    "missed_t<target>: the chance that no sensor detects this target.",
)
_EXPONENTIAL = "escape_t<target> >= exp(-strength_t<target>): all sensors that may miss do miss it."
_CHAINED = "escape_t<target>_s<site>_k<sector>: the sensors that may miss, up to this one, all do."


def model(instance: Instance) -> NamedModel:
    coverage = find_coverage(instance)
    program, count = linear_part(coverage, 1.0)
    unsure = np.flatnonzero(np.diff(split_by_certainty(coverage)[1].indptr))
    variables, rows = _shared_names(coverage)
    escapes = range(len(variables), len(variables) + count)

    def placement(values: Values) -> Placement:
        options = (divmod(each, instance.sectors) for each in chosen_in(coverage, values).tolist())
        return [Sensor(site, sector=sector) for site, sector in options]

    named = NamedModel(
        program,
        [*variables, *numbered("escape_t{}", unsure), *numbered("strength_t{}", unsure)],
        [*rows, *numbered("sum_strength_t{}", unsure)],
        placement,
        exponentials=[(column, column + count) for column in escapes],
        legend=[*_LEGEND, _EXPONENTIAL] if count else _LEGEND,
    )
    return replace(named, linear=lambda: _chained(coverage, named)) if count else named


def _shared_names(coverage: Coverage) -> tuple[list[str], list[str]]:
    instance, (targets, options) = coverage.instance, coverage.detect.shape
    places = numbered("place_s{}_k{}", *np.divmod(np.arange(options), instance.sectors))
    # Either every site has more sectors than room, or none has.
    crowded = range(len(instance.sites) if instance.sectors > instance.per_site else 0)
    return (
        [*places, *numbered("missed_t{}", range(targets))],
        ["budget", *numbered("room_s{}", crowded), *numbered("cover_t{}", range(targets))],
    )


def _chained(coverage: Coverage, nonlinear: NamedModel) -> NamedModel:
    """The columns are x, ξ, and an m for each pair of a target and an unsure option."""
    instance, (m, n) = coverage.instance, coverage.detect.shape
    sure, pairs = split_by_certainty(coverage)[0], coverage.detect.tocoo()
    target, option, chance = (own[pairs.data < 1] for own in (pairs.row, pairs.col, pairs.data))
    links = np.arange(len(target))
    first, last = np.diff(target, prepend=-1) > 0, np.diff(target, append=m) > 0

    def entries(rows: np.ndarray, columns: np.ndarray, values: Values | float) -> sparse.csr_array:
        shape = (len(links), n + m + len(links))
        return sparse.csr_array((values + np.zeros(len(rows)), (rows, columns)), shape=shape)

    own, later = entries(links, n + m + links, 1.0), links[~first]
    drop = own + entries(links, option, chance) - entries(later, n + m + later - 1, 1.0)
    floor = own - entries(later, n + m + later - 1, 1 - chance[later])
    ends = sparse.csr_array((np.ones(last.sum()), (target[last], links[last])), (m, len(links)))
    covering = Rows(sparse.hstack([sure, sparse.eye_array(m), -ends]), 1 - ends.sum(axis=1))
    program = Program(
        "min",
        np.concatenate([np.zeros(n), instance.weights, np.zeros(len(links))]),
        [*budget_rows(coverage), covering, Rows(drop, first), Rows(floor[later], 0)],
        integer=np.arange(n + m + len(links)) < n,
    )
    variables, rows = _shared_names(coverage)
    pair = np.array([target, *np.divmod(option, instance.sectors)])
    rows += [*numbered("drop_t{}_s{}_k{}", *pair), *numbered("floor_t{}_s{}_k{}", *pair[:, later])]
    variables += numbered("escape_t{}_s{}_k{}", *pair)
    return NamedModel(program, variables, rows, nonlinear.placement, legend=[*_LEGEND, _CHAINED])
