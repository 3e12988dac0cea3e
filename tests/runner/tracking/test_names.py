import pytest

from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.runner.tracking.names import run_name, swept_keys
from tests.runner.report.stores import made


def names_of(runs):
    swept = swept_keys(runs)
    return [run_name(config, labels, swept) for config, labels in runs]


def planned(*words):
    request = read_request(words)
    plan = make_plan(request.experiment, request.overrides)
    return [(spec.config, plan.labels.get(spec.run_id, {})) for spec in plan.specs]


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["problem=angular"], ["tuned"]),
        (["problem=angular,line"], ["tuned angular", "tuned line"]),
        (
            ["problem=angular", "method=greedy,rlt", "method.tangents=5,10", "problem.n_sites=9"],
            ["greedy", "rlt tangents=5", "rlt tangents=10"],
        ),
        (
            ["problem=angular", "seed,solver.seed,limits.time=[0,1,60],[2,3,0.5]"],
            [
                "tuned solver.seed=1 limits.time=60 seed=0",
                "tuned solver.seed=3 limits.time=0.5 seed=2",
            ],
        ),
    ],
)
def test_a_name_is_the_method_and_what_is_swept(words, names):
    assert names_of(planned(*words)) == names


@pytest.mark.parametrize("experiment", ["demo", "grid_published", "angular_table1"])
def test_the_runs_of_a_shipped_experiment_have_different_names(experiment):
    names = names_of(planned(experiment))
    assert len(set(names)) == len(names)


def test_a_named_option_stands_for_its_values():
    runs = [
        (made("rlt", keys={"method.cuts": cuts}).config, {"method": name, "solver": "quiet"})
        for name, cuts in (("coarse", 1), ("fine", 9))
    ]
    assert names_of(runs) == ["coarse", "fine"]


def test_keys_that_end_alike_stay_whole_and_a_long_name_keeps_its_end():
    keys = [{"method.size": n, "problem.size": n} for n in (1, 2)]
    assert names_of([(made("a", keys=k).config, {}) for k in keys])[0] == (
        "a method.size=1 problem.size=1"
    )
    keys = [{f"problem.{key}": str(n) * 999 for key in "uvwxyz"} for n in (1, 2)]
    name = names_of([(made("a", n, keys=k).config, {}) for n, k in enumerate(keys)])[1]
    assert (len(name) <= 250, name[:6], name[-7:]) == (True, "a u=22", " seed=1")
