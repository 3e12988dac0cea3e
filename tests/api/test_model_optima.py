"""Read back by another program, an exported model has the optimum that coverlab proves."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coverlab
from coverlab.api.export import Destination, Export
from coverlab.api.instances import Instances
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.execution.solver.run import execute
from tests.api.readers import by_highs, by_scip, scored

SEEDS = st.integers(0, 10_000)
ENDINGS = st.sampled_from(["mps", "lp", "cip"])
few = settings(max_examples=8)


def round_trip(folder, ending, problem, seed, keys, *, highs=True, linear=False):
    config = {"problem": {"name": problem, **keys}, "method": {"name": "compact"}, "seed": seed}
    spec, path = RunSpec.from_config(config), folder / f"model.{ending}"
    record = execute(spec)
    assert record.status in ("optimal", "infeasible"), record.error
    Export(Instances([spec]), Destination.of(path, None, [spec])).write(linear=linear)
    best = record.objective
    proved = None if best is None else pytest.approx(best, rel=2e-6, abs=1e-5)
    for solver in (by_scip, by_highs) if highs and ending != "cip" else (by_scip,):
        assert solver(path) == (record.sense, proved)
        if best is not None:
            solution, objective = scored(spec, path.with_suffix(".sol"))
            assert (objective, solution.claimed, solution.notes) == (proved, proved, [])


@few
@given(SEEDS, ENDINGS, st.sampled_from([1, 4]), st.integers(1, 2), st.sampled_from([0, 0.2, 0.4]))
def test_angular(tmp_path, seed, ending, sectors, per_site, sure_range):
    keys = {"n_sites": 5, "n_targets": 10, "budget": 3, "decay": 3, "sure_range": sure_range}
    keys |= {"sectors": sectors, "per_site": per_site}
    round_trip(tmp_path, ending, "angular", seed, keys, linear=ending != "cip")


@few
@given(ENDINGS, st.integers(1, 3), st.sampled_from([0, 0.3, 1, 1.7, 9]), st.sampled_from("AC"))
def test_grid(tmp_path, ending, width, demand, types):
    keys = {"width": width, "height": 3, "demand": demand, "types": types}
    round_trip(tmp_path, ending, "grid", 0, keys)


@pytest.mark.parametrize("objective", ["linear", "quadratic", "prioritized", "balanced"])
@settings(max_examples=4)
@given(SEEDS, ENDINGS, st.sampled_from([None, 0, 0.1]), st.sampled_from([15, 30, 500]))
def test_heterogeneous(tmp_path, objective, seed, ending, penalty, area):
    keys = {"objective": objective, "n_sites": 5, "n_targets": 7, "area": area, "penalty": penalty}
    round_trip(tmp_path, ending, "heterogeneous", seed, keys, highs=objective == "linear")


@few
@given(SEEDS, ENDINGS, st.sampled_from([0.01, 1, 7]), st.sampled_from([None, 0.1, 0.25, 0.4]))
def test_line(tmp_path, seed, ending, length, share):
    keys = {"n_sites": 4, "length": length, "max_diameter": share and share * length}
    round_trip(tmp_path, ending, "line", seed, keys, highs=False)


@pytest.mark.parametrize("objective", ["visibility", "cumulative", "quality"])
@settings(max_examples=4)
@given(SEEDS, ENDINGS, st.integers(1, 3), st.sampled_from([0.6, 1]))
def test_surface(tmp_path, objective, seed, ending, budget, share):
    keys = {"objective": objective, "scene": "icu", "n_sites": 6, "n_targets": 20, "budget": budget}
    keys |= {"coverage_share": share} if objective == "quality" else {}
    round_trip(tmp_path, ending, "surface", seed, keys)


GOALS = st.one_of(
    st.fixed_dictionaries(
        {"objective": st.just("most"), "budget": st.sampled_from([0, 0.3, 0.9, 1e9])}
    ),
    st.fixed_dictionaries(
        {
            "coverage_share": st.sampled_from([0.3, 0.8, 1]),
            "share_of": st.sampled_from(["all", "reachable"]),
        }
    ),
)


@settings(max_examples=20)
@given(SEEDS, ENDINGS, GOALS, st.integers(1, 2), st.sampled_from([None, 0, 1]), st.booleans())
def test_deployment(tmp_path, seed, ending, goal, per_site, limit, decimals):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 30, 12) / 10 if decimals else rng.random(12)
    tables = {
        "sites": {"x": 100 * rng.random(6), "cost": rng.integers(0, 3, 6) / 10},
        "targets": {"x": 100 * rng.random(12), "weight": weights},
        "existing": {"x": 100 * rng.random(1), "type": [0]},
    }
    tables["targets"]["requirement"] = rng.integers(1, 3, 12)
    keys = {**goal, "per_site": per_site, "crs": "planar"}
    for key, columns in tables.items():
        columns["y"] = 100 * rng.random(len(columns["x"]))
        rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        keys[key] = tmp_path / f"{key}.csv"
        keys[key].write_text("\n".join([",".join(columns), *rows]))
    keys["types"] = [
        {"cost": 0.2, "range": 45, "limit": limit},
        {"cost": 0.1, "range": 60, "field_of_view": 135},
    ]
    round_trip(tmp_path, ending, "deployment", seed, keys)


def test_a_set_covering_benchmark_keeps_its_published_optimum(tmp_path, data):
    sets = {"problem.sets": str(data / "scp" / "scp41.txt")}
    coverlab.export("problem=deployment", sets, out=tmp_path / "scp41.mps.gz")
    assert by_scip(tmp_path / "scp41.mps.gz") == ("min", pytest.approx(429))
    coverlab.export("problem=deployment", sets, out=tmp_path / "scp41.lp")
    assert by_highs(tmp_path / "scp41.lp") == ("min", pytest.approx(429))


def test_a_grid_keeps_the_optimum_of_kim_and_park(tmp_path, data):
    with (data / "grid_optima.csv").open() as file:
        case = next(row for row in csv.DictReader(file) if row["size"] == "5")
    keys = [f"problem.{key}={case[key]}" for key in ("size", "types", "demand")]
    coverlab.export("problem=grid", keys, out=tmp_path / "grid.mps")
    assert by_highs(tmp_path / "grid.mps") == ("min", pytest.approx(float(case["optimum"])))
