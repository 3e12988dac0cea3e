"""The parts of `tuned` on their own, with no heuristic to hand them the answer."""

import numpy as np
import pytest

from coverlab.core.context import Context
from coverlab.coverage.families.surface.objectives import site_distances
from coverlab.coverage.families.surface.tuned import radius
from coverlab.testing import make_instance, run_method

NO_SEARCH = {"search_effort": 0}


@pytest.mark.parametrize("occlusion", [True, False])
def test_the_radius_problem_agrees_with_the_table_of_distances(occlusion):
    params = {"scene": "bus", "objective": "quality", "n_sites": 30, "n_targets": 400}
    instance = make_instance("surface", params | {"occlusion": occlusion})
    problem, table = (
        radius.RadiusProblem(instance, Context()),
        site_distances(instance)[:, instance.reachable],
    )
    assert problem.lower == pytest.approx(table.min(axis=0).max())
    sites = np.array([3, 11, 12, 29])
    assert np.sort(problem.nearest(sites)[0]) == pytest.approx(np.sort(table[sites].min(axis=0)))
    cover = problem.cover(2.5, sites=sites)
    assert cover.matrix.column_sizes.tolist() == (table[sites] <= 2.5).sum(axis=1).tolist()


@pytest.mark.parametrize("budget", [2, 3, 5])
def test_the_pool_needs_neither_search_nor_all_sites_in_it(monkeypatch, budget):
    params = {"scene": "terrain", "objective": "quality", "occlusion": False, "budget": budget}
    params |= {"n_sites": 40, "n_targets": 120}
    peer = run_method("surface", "highs", params)
    alone = run_method("surface", "tuned", params, method_params=NO_SEARCH)
    monkeypatch.setattr(radius, "_CORE_SITES", 12)
    on_a_core = run_method("surface", "tuned", params)
    for record in (alone, on_a_core):
        assert (record.status, record.objective) == ("optimal", pytest.approx(peer.objective))
        assert all(point.bound <= record.objective * (1 + 1e-12) for point in record.trace)


@pytest.mark.parametrize(("scene", "budget"), [("icu", 2), ("bus", 4), ("subway", 5)])
def test_the_dose_tree_needs_no_swap_search(scene, budget):
    params = {"scene": scene, "objective": "cumulative", "budget": budget}
    params |= {"n_sites": 25, "n_targets": 300}
    helped = run_method("surface", "tuned", params)
    alone = run_method("surface", "tuned", params, method_params=NO_SEARCH)
    assert (alone.status, alone.objective) == ("optimal", helped.objective)
    assert all(point.bound >= alone.objective for point in alone.trace if point.bound is not None)
