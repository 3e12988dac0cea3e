"""What a tuning command is taken to mean, before anything runs."""

import shlex
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import InputError
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.overrides import parse_values
from coverlab.runner.store.tunings import Trial
from coverlab.runner.tuning.proposer import Proposer
from coverlab.runner.tuning.space import override_text
from tests.runner.config import folders
from tests.runner.tuning.searches import DIAL, SIXTEEN, planned

LEVEL = "method.level=int(interval(1,9))"


def proposals(plan, most):
    trials = list(plan.fresh.trials)
    with plugged_in(DIAL):
        propose = Proposer(plan.study.space, plan.split.cases[0], trials, most)
        while trial := propose():
            trials.append(Trial(**trial.model_dump() | {"state": "complete", "score": 1.0}))
    return [trial.values for trial in trials[1:]]


def test_every_form_of_hydras_grammar_is_searched_within_its_range():
    plan = planned(
        *SIXTEEN,
        "method.level=tag(log,int(interval(1,1000)))",
        "method.idle=interval(0.99999,1)",
        "method.pause=tag(log,interval(1e-9,1e-3))",
        "method.mode=choice(a,b)",
        "solver.params.separating/maxrounds=range(0,50,5)",
    )
    found = proposals(plan, 20)
    values = {key: [setting[key] for setting in found] for key in found[0]}
    assert len(found) == 20
    assert all(type(level) is int and 1 <= level <= 1000 for level in values["method.level"])
    assert all(0.99999 <= idle <= 1 for idle in values["method.idle"])
    assert len(set(values["method.idle"])) > 10
    assert 1e-9 <= min(values["method.pause"]) < 1e-6 < max(values["method.pause"]) <= 1e-3
    assert set(values["method.mode"]) == {"a", "b"}
    assert set(values["solver.params.separating/maxrounds"]) <= set(range(0, 50, 5))


def test_a_small_space_is_tried_once_and_without_the_default():
    found = proposals(planned(*SIXTEEN, "method.level=5,6,7", "method.mode=honest,b"), 40)
    assert sorted(tuple(setting.values()) for setting in found) == [
        (5, "b"),
        (5, "honest"),
        (6, "b"),
        (7, "b"),
        (7, "honest"),
    ]


def test_a_config_for_hydras_optuna_sweeper_is_read():
    folders.write(
        {
            "conf/experiment/search.yaml": """\
            # @package _global_
            defaults:
              - override /problem: angular
              - override /method: rlt
              - override /hydra/sweeper: optuna
            hydra:
              sweeper:
                n_trials: 7
                direction: minimize
                params:
                  method.tangents: tag(log, int(interval(2, 50)))
                  seed: range(9)
            """
        }
    )
    plan = planned("+experiment=search")
    assert plan.fresh.space == {"method.tangents": "tag(log,int(interval(2,50)))"}
    assert (plan.budget.trials, plan.fresh.experiment) == (7, "search_tuning")
    assert not any("n_trials" in notice for notice in plan.notices)
    with pytest.raises(InputError, match="coverlab tune"):
        folders.plan("+experiment=search")


def test_a_mapping_gives_the_same_search_as_overrides_in_any_order():
    one = planned(*SIXTEEN, LEVEL, "method.mode=a,b")
    mapping = {"method.mode": ["b", "a"], "method": {"level": "int(interval(1,9))"}}
    other = planned(mapping, "problem=dial", "limits.time=30", "seed=shuffle(range(16))")
    assert one.fresh.signature == other.fresh.signature
    assert one.fresh.signature != planned(*SIXTEEN, LEVEL, metric="nodes").fresh.signature


def test_held_out_instances_span_the_sizes_and_keep_their_repeats():
    split = planned(
        "problem=dial", "problem.size=3,4,5,6", "seed=range(6)", "solver.seed=0,1", LEVEL
    ).split
    held = [[split.cases[case].default for case in own] for own in split.held_out]
    seen = {case.default.instance_id for case in split.cases[: split.search_cases]}
    assert Counter(own[0].problem_params.size for own in held) == {3: 2, 4: 2, 5: 2, 6: 2}
    assert all(sorted(spec.solver.seed for spec in own) == [0, 1] for own in held)
    assert len(seen) == 16
    assert not seen & {spec.instance_id for own in held for spec in own}


@pytest.mark.parametrize(
    ("instances", "held_out"),
    [
        ("problem=dial seed=range(7)", 0),
        ("problem=dial seed=range(8)", 6),
        ("problem=dial seed=range(16)", 8),
        ("problem=dial seed=range(60)", 20),
        ("problem=dial solver.seed=range(16)", 0),
        ("problem=grid problem.size=3 seed=range(16)", 0),  # every seed is the same field
    ],
)
def test_too_few_instances_are_noticed_before_the_start(instances, held_out):
    plan = planned(*instances.split(), "solver.params.separating/maxrounds=0,1")
    assert len(plan.split.held_out) == held_out
    assert any("too few for a verdict" in notice for notice in plan.notices) == (not held_out)


@pytest.mark.parametrize(
    ("words", "notice"),
    [
        ("method.level=interval(1,9)", "int(interval(1,9)) is searched"),
        ("method=needy method.needed=4,5", "no default, so 4 is used as its default"),
        ("method=guess method.level=1,2", "tuned for the objective"),
        ("solver.seed=range(5)", "is a matter of luck"),
    ],
)
def test_what_was_assumed_is_said(words, notice):
    assert any(notice in text for text in planned(*SIXTEEN, *words.split()).notices)


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ("", {}, "nothing to tune"),
        (f"{LEVEL} problem.size=int(interval(1,9))", {}, r"only method\.\* and solver"),
        (f"{LEVEL} method=tuned,guess", {}, "one method"),
        (f"{LEVEL} solver=default,no_cuts", {}, "one solver"),
        ("method.levle=1,2", {}, "Did you mean method.level"),
        ("method.level=interval(9,1)", {}, "lower one first"),
        ("method.level=interval(1,inf)", {}, "finite"),
        ("method.level=tag(log,interval(0,9))", {}, "above 0"),
        ("method.level=tag(lgo,interval(1,9))", {}, "no tag 'lgo'"),
        ("method.level=interval(1,9", {}, "brackets"),
        ("method.level=1,two", {}, "cannot be searched"),
        ("solver.params.separating/maxrounds=int(interval(-5,5))", {}, "out of range"),
        ("solver.params.separating/maxround=0,1", {}, "Did you mean separating/maxrounds"),
        (f"{LEVEL} problem.size=${{method.level}}", {}, "makes it change the instance"),
        ("problem=grid method=highs solver.presolve=off,fast", {}, "never calls SCIP"),
        (LEVEL, {"metric": "node"}, "Did you mean nodes"),
        (LEVEL, {"time": "soon"}, "--time"),
        (LEVEL, {"trials": 0}, "--trials"),
        (LEVEL, {"held_out": 3}, "at least 6"),
        (LEVEL, {"held_out": 16}, "16 in all"),
    ],
)
def test_bad_input_is_refused_with_its_cause(words, options, message):
    with pytest.raises(InputError, match=message):
        planned(*SIXTEEN, *words.split(), **options)


def test_a_users_own_option_file_is_not_overwritten():
    folders.write({"mine/method/tuned_best.yaml": "defaults: [tuned]\n"})
    with pytest.raises(InputError, match="not written by tune"):
        planned(*SIXTEEN, LEVEL, out="mine")


@given(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["off", "true", "1", "1e3", "null", "", "a,b", "it's", "a\\", "a\\'b", "é"])
)
def test_a_printed_override_reads_back_as_its_value(value):
    (typed,) = shlex.split(shlex.quote(override_text(value)))
    (read,) = parse_values("method.key", typed)
    assert (read, type(read)) == (value, type(value))
