"""The keys of `tuned` change its work and never its optimum."""

import pytest

from coverlab.testing import run_method

_SURFACE = {"scene": "bus", "n_sites": 40, "n_targets": 400, "budget": 4}
_ANGULAR = {"n_sites": 60, "n_targets": 150, "budget": 8, "max_range": 0.25}
CASES = {
    "sure": ("angular", _ANGULAR | {"sectors": 1, "sure_range": 0.25}),
    "unsure": ("angular", _ANGULAR | {"decay": 5}),
    "visibility": ("surface", _SURFACE),
    "share": ("surface", _SURFACE | {"objective": "quality", "coverage_share": 0.5}),
    "centres": ("surface", _SURFACE | {"objective": "quality", "occlusion": False}),
    "dose": ("surface", _SURFACE | {"objective": "cumulative", "budget": 3}),
    "cheapest": ("deployment", {"n_sites": 30, "n_targets": 60}),
    "cheapest share": ("deployment", {"n_sites": 30, "n_targets": 60, "coverage_share": 0.8}),
    "grid": ("grid", {"size": 7, "types": "B"}),
}
GRID_CHANGES = [{"reductions": False}, {"search_effort": 0}, {"cuts": False}, {"cuts": True}]
CHANGES = [*GRID_CHANGES, {"fixing": False}]


@pytest.mark.parametrize(("family", "params"), CASES.values(), ids=CASES)
def test_every_setting_proves_the_same_optimum(family, params):
    usual = run_method(family, "tuned", params)
    for change in GRID_CHANGES if family == "grid" else CHANGES:
        record = run_method(family, "tuned", params, method_params=change)
        assert (record.status, record.objective) == ("optimal", pytest.approx(usual.objective))


def test_each_key_changes_the_work():
    params = {"n_sites": 70, "n_targets": 150, "budget": 10, "max_range": 0.35, "decay": 5}

    def work(change):
        record = run_method("angular", "tuned", params, method_params=change)
        return record.nodes, record.cuts, [point[1:] for point in record.trace]

    usual = work({})
    assert work({"reductions": True, "search_effort": 1, "fixing": True}) == usual
    for change in CHANGES:
        assert work(change) != usual, change
