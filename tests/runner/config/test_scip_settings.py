import re
from typing import get_args

import pytest
from pyscipopt import SCIP_PARAMEMPHASIS, Model

from coverlab import InputError
from coverlab.runner.config.composition.folders import Folders
from coverlab.runner.config.scip_settings import Emphasis
from coverlab.runner.execution.solver.run import execute
from tests.runner.config.folders import facts, ids, plan, values, write

COMPACT = ["problem=grid", "problem.size=4", "method=compact"]


def solver(*words):
    (spec,) = plan(COMPACT, *words).specs
    return spec.solver


@pytest.mark.parametrize(
    "text",
    [
        "# a comment\n\nlimits/nodes=5 # why\n\tlp/presolving = false\nlp/initalgorithm = d\n",
        'limits/time = 1e+3\nheuristics/undercover/fixingalts = "l"\n',
        "emphasis: numerics\nemphasis: presolving fast\nlp/scaling = 1\n",
        "emphasis: heuristics off\nheuristics/rins/freq = 3\nheuristics/rens/freq = 3 fix\n",
        "emphasis: heuristics off\nemphasis: feasibility\nemphasis: hardlp\n",
    ],
)
def test_a_settings_file_sets_what_scip_itself_would(text):
    write({"a.set": text})
    model = Model()
    defaults = model.getParams()
    model.readParams("a.set")
    assert defaults | solver("solver.settings=a.set").for_scip() == model.getParams() != defaults


def test_a_settings_file_counts_by_its_values_and_the_keys_overrule_it():
    text = "emphasis: heuristics fast\nseparating/maxrounds = 0\nlimits/nodes = 9\n"
    saved = f"# from Windows\n{text}".replace("\n", "\r\n").encode("utf-16")
    write({"a.set": text, "b.set": saved})
    keys = ["solver.params.separating.maxrounds=0", "solver.heuristics=fast"]
    nodes = "solver.params.limits/nodes=7"
    planned = plan(COMPACT, "solver.settings=a.set,b.set", nodes)
    assert [spec.run_id for spec in planned.specs] == ids(COMPACT, keys, nodes)
    assert list(planned.labels.values()) == [{"solver": "a"}]


def test_of_a_full_dump_only_the_changes_count():
    model = Model()
    model.setParam("limits/nodes", 5)
    model.writeParams("all.set", onlychanged=False)
    planned = plan(COMPACT, "solver.settings=all.set")
    assert planned.specs[0].solver.params == {"limits/nodes": 5}
    assert "lists most of SCIP's parameters" in planned.notices[0]


@pytest.mark.parametrize("emphasis", get_args(Emphasis))
def test_an_emphasis_is_scips_own(emphasis):
    model = Model()
    defaults = model.getParams()
    model.setEmphasis(getattr(SCIP_PARAMEMPHASIS, emphasis.upper()))
    assert defaults | solver(f"solver.emphasis={emphasis}").for_scip() == model.getParams()


def test_default_is_the_run_without_the_key_and_a_method_without_scip_runs_once():
    assert ids(COMPACT, "solver.presolve=default", "solver.emphasis=default") == ids(COMPACT)
    sweep = ["problem=grid", "method=greedy,compact", "solver.heuristics=off,fast"]
    assert values("method", sweep) == ["greedy", "compact", "compact"]


def test_every_shipped_option_reaches_scip_and_keeps_the_optimum():
    records = list(map(execute, plan(COMPACT, "solver=glob(*)").specs))
    by_option = dict(zip(Folders().options("solver"), records, strict=True))
    assert {(record.status, record.objective) for record in records} == {("optimal", 7)}
    assert by_option["plain"].nodes > by_option["default"].nodes


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("seperating/maxround", "Did you mean separating/maxrounds?"),
        ("maxroundsroot", "Did you mean separating/maxroundsroot?"),
        ("heuristics/emphasis", "the key solver.heuristics"),
        ("TimeLimit", "most similar names are"),
        ("zzz", "most similar names are"),
    ],
)
def test_a_misspelt_parameter_gets_one_short_line(name, nearest):
    with pytest.raises(InputError, match=re.escape(nearest)) as caught:
        solver(f"solver.params.{name}=1")
    assert len(str(caught.value)) < 250
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("limits/nodez = 1", "line 2: … 'limits/nodez' … limits/nodes"),
        ("gone/a = 1\nlimits/gap = 0\ngone/b = 1", "Also check line 4."),
        ("limits/nodes 1", "line 2: cannot read"),
        ("limits/nodes = 1.5", "line 2: … limits/nodes … type"),
        ("limits/gap = 0,5", "line 2: … limits/gap … type"),
        ("emphasis: heuristics of", "Did you mean off?"),
        ("emphasis: numerics", "line 2: … emphasis … before"),
        ('nlpi/ipopt/hsllib = "mine.so"', "cannot name code"),
    ],
)
def test_a_bad_settings_file_is_refused(line, complaint):
    write({"a.set": f"limits/solutions = 3\n{line}\n"})
    with pytest.raises(InputError, match=facts(complaint)):
        solver("solver.settings=a.set")


def test_only_the_command_line_can_name_a_library_for_scip():
    write({"conf/solver/a.yaml": "params: {nlpi: {ipopt: {hsllib: mine.so}}}"})
    with pytest.raises(InputError, match="cannot name code"):
        solver("solver=a")
    assert solver("solver.params.nlpi/ipopt/hsllib=mine.so").params


def test_default_overrules_a_files_preset_and_other_rivals_get_a_notice():
    write(
        {"a.set": "emphasis: heuristics off", "b.set": "heuristics/rins/freq = -1\nlimits/gap = 1"}
    )
    assert values(
        "solver.heuristics", COMPACT, "solver.settings=a.set", "solver.heuristics=default,off"
    ) == [None, "off"]
    words = ["solver.settings=b.set", "solver.heuristics=aggressive", "limits.gap=0.1"]
    preset, gap = plan(COMPACT, words).notices
    assert preset.startswith("b.set overrides 1 of the parameters that solver.heuristics=")
    assert "ignores limits.gap" in gap
