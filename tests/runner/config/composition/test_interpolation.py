from pathlib import Path

import pytest
from omegaconf import OmegaConf

from coverlab import InputError, compose
from coverlab.runner.config.composition.arithmetic import evaluate
from coverlab.runner.store.logged_config import logged_spec
from tests.runner.config.folders import GLOBAL, facts, ids, plan, points, values, write

SIZES = "problem.n_sites problem.n_targets"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("${problem.n_sites}", [10, 20]),
        ("${.n_sites}", [10, 20]),
        ("${eval:3*${problem.n_sites}}", [30, 60]),
        ("'${eval:\"max(15, ${problem.n_sites})\"}'", [15, 20]),
        ("${eval:'ceil(${problem.n_sites} / 3)'},1", [4, 1, 7, 1]),
        ("${oc.env:TARGETS}", [8, 8]),
        ("${oc.decode:${oc.env:FORMULA}}", [10, 20]),
        ("${oc.select:no.key,${problem.n_sites}}", [10, 20]),
    ],
)
def test_each_run_resolves_with_its_own_values(text, expected, monkeypatch):
    monkeypatch.setenv("TARGETS", "8")
    monkeypatch.setenv("FORMULA", "${problem.n_sites}")
    sweep = ["problem=angular", "problem.n_sites=10,20", f"problem.n_targets={text}"]
    assert values("problem.n_targets", sweep) == expected


def test_a_sweeper_axis_may_follow_another_and_be_sized_by_a_key(monkeypatch):
    monkeypatch.setenv("SIZES", "5,6")
    params = """
    n: 1
    hydra:
      sweeper:
        params:
          problem.n_sites: ${oc.env:SIZES}
          problem.n_targets: ${problem.n_sites}
          seed: range(${n})
    """
    write({"conf/experiment/e.yaml": GLOBAL + params})
    assert values(SIZES, "problem=angular", "+experiment=e") == [(5, 5), (6, 6)]
    assert values("seed", "problem=angular", "+experiment=e", "n=2") == [0, 1, 0, 1]
    with pytest.raises(InputError, match="not set yet or has several values"):
        plan("problem=angular", "+experiment=e", "n=2,3")


def test_a_reference_to_an_unset_key_gives_the_default_that_the_run_has():
    assert values(SIZES, "problem=angular", "problem.n_targets=${problem.n_sites}") == [(50, 50)]
    halved = "problem.n_sites=${eval:${problem.n_targets}/4}"
    assert values(SIZES, "problem=angular", halved) == [(25, 100)]
    with pytest.raises(InputError, match="changes that key's default"):
        plan("problem=angular", "problem.max_range=${problem.sure_range}")


def test_a_stored_config_holds_values_and_is_never_resolved_again(monkeypatch):
    monkeypatch.setenv("COLUMN", "${oc.env:HOME}")
    write({"${a}.csv": "x,y,${oc.env:HOME}\n0,0,2\n"})
    (spec,) = plan(
        ["problem=angular", "problem.sites=glob(*.csv)", "problem.targets=${problem.sites}"],
        ["problem.max_range=1", "problem.columns.weight=${oc.env:COLUMN}"],
    ).specs
    assert spec.config["problem"]["columns"] == {"weight": "${oc.env:HOME}"}
    assert spec.config["problem"]["targets"]["file"] == "${a}.csv"
    assert logged_spec(spec.config, lambda _: Path("${a}.csv").read_bytes()).config == spec.config


def test_a_variable_gives_the_same_run_as_its_value(monkeypatch):
    write({"data/a.csv": points(1)})
    monkeypatch.setenv("DATA", "data")
    monkeypatch.setenv("ROUNDS", "3")
    rest = ["problem=angular", "problem.targets=data/a.csv", "problem.max_range=${eval:3*0.1}"]
    rounds = "solver.params.separating/maxrounds"
    assert ids(rest, "problem.sites=${oc.env:DATA}/a.csv", rounds + "=${oc.env:ROUNDS}") == ids(
        rest, "problem.sites=data/a.csv", rounds + "=3", "problem.max_range=0.3"
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("${sed}", "key sed. … seed"),
        ("${seed}", "it refers to itself"),
        ("${oc.env:NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE, which is not set"),
        ("${mul:1,2}", "there is no resolver mul"),
        ("${hydra:runtime.output_dir}", "runtime.cwd"),
        ("${seed", "not a valid interpolation"),
        ("range(${solver.seed})", "range() needs numbers"),
    ],
)
def test_a_bad_interpolation_is_named(text, complaint):
    with pytest.raises(InputError, match=facts(complaint)):
        plan("problem=line", f"seed={text}")


def test_the_resolvers_of_a_calling_program_are_hidden_and_kept():
    OmegaConf.register_new_resolver("eval", lambda _: 77)
    OmegaConf.register_new_resolver("theirs", lambda: 5)
    try:
        assert values("seed", "problem=line", "seed=${eval:1+1}") == [2]
        with pytest.raises(InputError, match="no resolver theirs"):
            plan("problem=line", "seed=${theirs:}")
        assert OmegaConf.create({"a": "${eval:1}"}).a == 77
    finally:
        OmegaConf.clear_resolver("eval")
        OmegaConf.clear_resolver("theirs")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * -4", -10),
        ("7 // 2 + 7 % 2", 4),
        ("2 ** 10 / 4", 256),
        ("0.1 + 0.2", 0.3),
        ("ceil(0.07 * 100)", 7),
        ("round(sqrt(2), 2)", 1.41),
        ("9 ** 0.5", 3),
    ],
)
def test_arithmetic_is_exact_in_decimals(text, expected):
    assert repr(evaluate(text)) == repr(expected)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('os').mkdir('made')",
        "(1).real",
        "'a' * 3",
        "[1][0]",
        "n_sites",
        "True",
        "9 ** 9 ** 9",
        "(-1) ** 0.5",
        "1e999",
        "1 / 0",
        "-" * 999 + "(",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_and_not_run(text):
    with pytest.raises(InputError, match="eval cannot"):
        evaluate(text)
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("${...seed}", 5),
        ("${.maxrounds}", 4),
        ("${solver.params.separating.maxrounds}", 4),
        ("${solver.params.separating/maxrounds}", 4),
    ],
)
def test_nested_scip_parameters_are_resolved_where_they_are_written(text, expected):
    nested = f"seed: 5\nparams: {{separating: {{maxrounds: 3, maxroundsroot: '{text}'}}}}"
    write({"conf/solver/a.yaml": nested})
    words = ["problem=line", "solver=a", "seed=9", "solver.params.separating/maxrounds=4"]
    assert values("solver.params.separating/maxroundsroot", words) == [expected]


def test_a_section_that_refers_to_a_mapping_follows_it_and_can_be_overridden():
    write({"conf/experiment/e.yaml": GLOBAL + "fast: {time: 3, gap: 0.5}\nlimits: ${fast}"})
    words = ["problem=line", "+experiment=e", "fast.time=4", "limits.gap=0.1"]
    assert values("limits.time limits.gap", words) == [(4, 0.1)]


def test_cfg_resolves_around_a_key_that_only_another_application_can_resolve():
    words = ["problem=line", "+out=${hydra:runtime.output_dir}", "+n=${solver.seed}"]
    (config,) = compose(words, resolve=True)
    assert (config["out"], config["n"]) == ("${hydra:runtime.output_dir}", 0)
