import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from coverlab.core.context import Context
from coverlab.coverage.families.grid.coverage import find_coverage, symmetries
from coverlab.coverage.families.grid.params import BranchCutParams
from coverlab.coverage.families.grid.published import branch_cut
from coverlab.coverage.families.grid.published.inequalities import cover_cut, gomory_cut
from coverlab.testing import run_method
from tests.coverage.families.grid.fields import coverage_of, feasible_points, random_field, seeds


def sparse_point(random, length):
    return random.choice([0, 1, 0.5], length, p=[0.4, 0.1, 0.5]) ** random.uniform(0.3, 4, length)


@given(seeds)
def test_cuts_of_all_kinds_keep_every_feasible_point(seed):
    instance, random = random_field(seed), np.random.default_rng(seed)
    coverage, points = find_coverage(instance, Context()), feasible_points(instance)
    rows, options = coverage.ratios.toarray(), np.arange(len(coverage.site))
    for cell in np.flatnonzero(coverage.need):
        point, weights = sparse_point(random, len(options)), random.normal(size=len(rows))
        cuts = [gomory_cut(rows, coverage.need, weights, point)]
        for groups in (options, coverage.site):
            cuts.append(cover_cut(rows[cell], coverage.need[cell], groups, point))
        for cut in filter(None, cuts):
            assert (points @ cut.coefficients).min() >= cut.lower - 1e-9


def test_the_cuts_added_in_a_search_keep_every_feasible_point(monkeypatch):
    added, add = [], branch_cut._Separator._add
    monkeypatch.setattr(
        branch_cut._Separator,
        "_add",
        lambda self, cut: added.append((self.kind, cut)) or add(self, cut),
    )
    kinds = set()
    for seed in range(25):
        instance = random_field(seed)
        branch_cut.solve(instance, BranchCutParams(), Context())
        points = feasible_points(instance)
        for kind, cut in added:
            kinds.add(kind)
            assert (points @ cut.coefficients).min() >= cut.lower - 1e-7, (seed, kind)
        added.clear()
    assert kinds == {"gomory", "cover", "gub_cover"}


def test_a_cover_cut_is_lifted():
    # Any two of the halves meet the need, or the whole one alone.
    ratios, point = np.array([0.6, 0.6, 0.6, 1.0]), np.array([0.9, 0.4, 0.4, 0.0])
    cut = cover_cut(ratios, 1.0, np.arange(4), point)
    assert (cut.coefficients.tolist(), cut.lower) == ([1, 1, 1, 2], 2)


def test_a_gub_cover_cuts_what_a_cover_cannot():
    # The first two options would meet the need together, but they share a site.
    ratios, point = np.array([0.5, 0.6, 0.35, 0.35, 0.35]), np.array([0.5, 0.5, 0.45, 0.45, 0.45])
    cut = cover_cut(ratios, 1.0, np.array([0, 0, 1, 2, 3]), point)
    assert (cut.coefficients.tolist(), cut.lower) == ([1, 1, 1, 1, 1], 3)
    plain = cover_cut(ratios, 1.0, np.arange(5), point)
    assert plain.coefficients @ [1, 1, 0, 0, 0] >= plain.lower


@pytest.mark.parametrize(("cuts", "isomorphism"), [(True, True), (False, True), (False, False)])
def test_each_part_fires_when_switched_on_and_only_then(cuts, isomorphism):
    switches = {"cuts": cuts, "isomorphism": isomorphism}
    params = {"types": "B", "size": 5, "demand": 2}
    record = run_method("grid", "branch_cut", params, method_params=switches)
    assert (record.status, record.objective) == ("optimal", 22)
    assert record.metrics["lp_bound"] == pytest.approx(19.33, abs=0.015)  # as published
    for kind in ("gomory", "cover", "gub_cover"):
        assert (record.metrics[f"{kind}_cuts"] > 0) == cuts
    assert (record.cuts > 0) == cuts  # so SCIP adds none of its own
    assert (record.metrics["pruned_nodes"] > 0) == isomorphism


def test_pruning_keeps_exactly_one_placement_of_each_class():
    images = symmetries(coverage_of(size=3, types="A"))
    pruning = branch_cut.IsomorphismPruning(images)
    order = [3, 8, 0, 4, 1, 6, 2, 7, 5]
    kept = [
        np.array(placed)[np.argsort(order)]
        for placed in itertools.product([True, False], repeat=9)
        if not pruning.seen_before(list(zip(order, placed, strict=True)))
    ]
    classes = {min(map(tuple, placed[images])) for placed in kept}
    assert len(kept) == len(classes) == 102  # by Burnside's lemma


@settings(max_examples=12)
@given(seeds)
def test_pruning_never_changes_an_optimum(seed):
    random = np.random.default_rng(seed)
    types = [{"cost": 2, "range": random.uniform(1.5, 2.5)}, {"cost": 3, "range": 3}]
    params = {"width": 4, "height": int(random.integers(4, 6)), "types": types}
    params["demand"] = random.uniform(0.6, 2)
    record = run_method("grid", "branch_cut", params, method_params={"cuts": False})
    expected = run_method("grid", "tuned", params).objective
    assert (record.status, record.objective) == ("optimal", expected)


def test_the_search_is_depth_first_and_branches_nearest_to_one_half(monkeypatch):
    paths, nearest = [], {}
    branch = branch_cut._MostFractional.branchexeclp

    def watch(self, allow_constraints):
        path = tuple(branch_cut._branchings(self.model.getCurrentNode()))
        variables, values, *_ = self.model.getLPBranchCands()
        distance = np.abs(np.array(values) - 0.5)
        tied = [variables[index] for index in np.flatnonzero(distance < distance.min() + 1e-10)]
        dearest = max(variable.getObj() for variable in tied)
        nearest[path] = {branch_cut._option_of(each) for each in tied if each.getObj() == dearest}
        paths.append(path)
        return branch(self, allow_constraints)

    monkeypatch.setattr(branch_cut._MostFractional, "branchexeclp", watch)
    run_method("grid", "branch_cut", {"types": "B", "size": 6}, method_params={"cuts": False})
    assert len(paths) > 50
    assert paths == sorted(paths, key=lambda path: [not placed for _, placed in path])
    assert all(path[-1][0] in nearest[path[:-1]] for path in paths[1:])
