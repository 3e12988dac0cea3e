import shutil
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import coverlab
from coverlab import InputError
from coverlab.plugins.registry import plugged_in
from tests.runner.config.folders import FINE, GLOBAL, facts, ids, plan, values, write

STUDY = """\
    # @package _global_
    defaults:
      - override /problem: angular
      - override /method: fine
    description: Two sizes.
    problem: {budget: 2}
    hydra:
      sweeper:
        params:
          problem.n_sites: 10,12
    report: {baseline: fine}
    """


def test_the_same_values_give_the_same_id_however_they_are_written():
    write(FINE | {"conf/experiment/study.yaml": STUDY})
    write({"grids.yaml": "- {problem: angular, method: fine, problem.budget: 2}"})
    inline = "problem: {name: angular, budget: 2}\nmethod: {name: rlt, tangents: '7'}"
    write({"conf/inline.yaml": inline})
    sizes = "problem.n_sites=10,12"
    plain = ids("problem=angular", "method=rlt", "method.tangents=7", "problem.budget=2", sizes)
    assert len(plain) == 2
    for words in ("+experiment=study", "experiment=study", "study", "conf/experiment/study.yaml"):
        assert ids(words) == plain
    assert ids("grids.yaml", sizes) == ids(sizes, name="inline") == plain
    assert (
        ids({"problem": "angular", "method": "fine", "+n": 2}, sizes, "problem.budget=${n}")
        == plain
    )


def test_a_variant_keeps_its_method_and_is_labelled():
    write(FINE)
    planned = plan("problem=angular", "method=fine,rlt")
    fine, rlt = planned.specs
    assert (fine.method, fine.method_params.tangents, rlt.method_params.tangents) == ("rlt", 7, 10)
    assert planned.labels == {fine.run_id: {"method": "fine"}}
    (notice,) = plan("problem=angular", "method=fine,rlt", "method.tangents=7").notices
    assert notice.startswith("method=fine and method=rlt give runs with the same values")


def test_an_experiment_brings_its_name_description_and_report():
    write(FINE | {"conf/experiment/study.yaml": STUDY})
    write({"conf/main.yaml": "defaults: [config, _self_, experiment: study]"})
    for planned in (plan("+experiment=study"), plan(name="main")):
        assert (planned.name, planned.description) == ("study", "Two sizes.")
        assert (planned.report, planned.notices) == ({"baseline": "fine"}, [])


def test_several_experiments_of_either_kind_make_one_sweep():
    write(
        FINE | {"conf/experiment/study.yaml": STUDY, "conf/experiment/stub.yaml": "problem: line"}
    )
    assert values("problem", "+experiment=glob(stu*)") == ["line", "angular", "angular"]
    assert ids("+experiment=demo") == ids("demo")


def test_a_files_keys_wait_for_the_method_that_the_command_line_replaced():
    head = GLOBAL + "defaults: [override /problem: angular, override /method: rlt]\n"
    write({"conf/experiment/a.yaml": head + "method: {tangents: 4}"})
    assert values("method.tangents", "+experiment=a", "method=rlt,greedy") == [4, None]
    assert values("method", "+experiment=a", "method=greedy") == ["greedy"]


def test_a_group_that_the_primary_config_lacks_can_be_chosen_and_loses_none_of_its_values():
    write({"conf/main.yaml": "problem: {n_sites: 7}\nsolver: {separating: fast}\nlimits:"})
    keys = "problem.n_sites method solver.separating"
    assert values(keys, "problem=angular", "solver=no_cuts", name="main") == [(7, "tuned", "off")]


def test_a_users_file_replaces_ours_with_a_notice_and_may_build_on_it():
    write({"conf/method/rlt.yaml": "defaults: [rlt]\nepsilon: 0.5", "conf/method/oa.yaml": ""})
    planned = plan("problem=angular", "method=rlt")
    assert planned.specs[0].config["method"] == {"name": "rlt", "tangents": 10, "epsilon": 0.5}
    assert planned.notices == [
        "conf/method/rlt.yaml is used in place of coverlab's own method/rlt.yaml."
    ]
    assert values("method", "problem=line", "method=oa") == ["oa"]


def test_a_plugins_method_can_have_variants_and_its_family_needs_no_tuned():
    examples = Path(__file__).parents[4] / "examples"
    write({"conf/method/many.yaml": "defaults: [restarts]\ntries: ${eval:3*33}"})
    with plugged_in([examples / "plugin_method.py", examples / "plugin_family.py"]):
        assert values("method.tries", "problem=heterogeneous", "method=many,restarts") == [99, 20]
        assert values("method", "problem=backup") == ["compact"]
    with pytest.raises(InputError, match=r"many\.yaml: There is no method 'restarts'.*--plugin"):
        plan("problem=heterogeneous", "method=many")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("~method.tangents", (10, 5, 1)),
        ("~limits.time=5", (7, None, 1)),
        ("~solver.params.limits/nodes", (7, 5, None)),
        ("~solver", (7, 5, None)),
        ("++method.tangents=3 +limits.time=1", (3, 1, 1)),
        ("limits={time:2} solver.params={limits/gap:0.1}", (7, 2, 1)),
    ],
)
def test_keys_are_added_changed_and_removed(words, expected):
    write(
        FINE
        | {"conf/limits/a.yaml": "time: 5", "conf/solver/a.yaml": "params: {limits: {nodes: 1}}"}
    )
    chosen = ["problem=angular", "method=fine", "limits=a", "solver=a", *words.split()]
    assert values("method.tangents limits.time solver.params.limits/nodes", chosen) == [expected]


def test_a_key_that_has_no_effect_is_named():
    (notice,) = plan("problem=line", "+note=hello").notices
    assert notice.startswith("No run uses note.")


def test_hydras_own_settings_get_one_note_and_need_no_plugin():
    write(
        {
            "conf/main.yaml": """
            defaults: [config, _self_, hydra: mine, override hydra/launcher: submitit_slurm]
            hydra: {launcher: {timeout_min: 5}, mode: MULTIRUN}
            """,
            "conf/hydra/mine.yaml": "callbacks: {mine: {_target_: no.such.Callback}}",
        }
    )
    planned = plan("problem=line", "hydra.run.dir=out/${now:%Y}", name="main")
    (notice,) = planned.notices
    assert notice.startswith("hydra.launcher, hydra.callbacks.mine, hydra.run.dir are ignored")
    assert "scheduler and store" in notice
    assert [spec.run_id for spec in planned.specs] == ids("problem=line")


def test_the_search_path_takes_folders_and_imports_no_package(tmp_path, monkeypatch):
    write({"shared/limits/short.yaml": "time: 3", "a_package/__init__.py": ""})
    write({"conf/main.yaml": "defaults: [config]\nhydra: {searchpath: ['file://../shared']}"})
    assert values("limits.time", "problem=line", "limits=short", name="main") == [3]
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="cannot run code"):
        plan("problem=line", "hydra.searchpath=[pkg://a_package]")
    assert "a_package" not in sys.modules


@pytest.mark.parametrize(
    ("ending", "encoding", "newline"),
    [(".yml", "utf-8", "\n"), (".yaml", "utf-8-sig", "\r\n"), (".YAML", "utf-16", "\r\n")],
)
def test_a_config_works_however_it_is_saved(ending, encoding, newline):
    write(FINE | {"conf/experiment/study.yaml": STUDY})
    expected = ids("+experiment=study")
    for path in list(Path("conf").rglob("*.yaml")):
        text = path.read_text().replace("\n", newline)
        path.unlink()
        path.with_suffix(ending).write_bytes(text.encode(encoding))
    assert ids("+experiment=study") == expected


def method(text):
    return {"conf/method/m.yaml": text}, "problem=angular method=m"


def experiment(text):
    return {"conf/experiment/e.yaml": text}, "problem=angular +experiment=e"


@pytest.mark.parametrize(
    ("case", "complaint"),
    [
        (method("tangents: 7"), "such as `defaults: [tuned]`"),
        (method("defaults: [rtl]"), "m.yaml: … method 'rtl' … rlt"),
        (method("defaults: [m]"), "include each other"),
        (method("defaults: rlt"), "defaults must be a list"),
        (method("[1, 2]"), "must map keys to values"),
        (method("defaults: [rlt]\ntangent: 7"), "m.yaml: There is no key method.tangent. Did"),
        (method("defaults: [greedy]\ntangents: 7"), "chosen methods"),
        (method("defaults: [rlt]\ntangents: 1"), "m.yaml: method.tangents=1: it should be"),
        (method("name: rlt\ntangents: ???"), "method.tangents has no value yet"),
        (method("defaults: [rlt]\ntangents: ${a"), "tangents is not valid"),
        (method("defaults: [rlt]\nname: m"), "A variant of"),
        (method("_target_: os.getcwd"), "names code to run"),
        (experiment("limits: {time: 5}"), "needs `# @package _global_` as its first line"),
        (experiment("defaults: [override /method: rlt]"), "needs `# @package _global_`"),
        (experiment(GLOBAL + "seed: [0, 1]"), "put `seed: 0,1` under hydra.sweeper.params"),
        (experiment(GLOBAL + "limit: {time: 5}"), "key limit. … limits"),
        (experiment(GLOBAL + "limits.time: 5"), "`limits: {time: ...}`"),
        (experiment(GLOBAL + "method: rlt"), "name it in the defaults list"),
        (experiment(GLOBAL + "problem: {name: line}"), "would override problem=angular"),
        (experiment(GLOBAL + "hydra: {sweeper: {params: {seed: 0..4}}}"), "range(0,5)"),
        (experiment(GLOBAL + "hydra: {sweeper: {params: {sed: 1}}}"), "Did you mean seed?"),
        (experiment(GLOBAL + "hydra: {sweeper: {list_params: {seed: 1}}}"), "a sweeper plug-in"),
        (({"conf/method/m.yaml.txt": ""}, "problem=line method=m"), "to m.yaml."),
        (({"conf/limits/m.yaml": "", "conf/limits/m.yml": ""}, "limits=m"), "Remove one"),
        (({"study.yaml": "problem: line"}, "study"), "Did you mean study.yaml?"),
        (({"mine/method/m.yaml": ""}, "problem=line method=m"), "add --config-dir mine."),
        (({}, "problem=line ~limits.gap=0.5"), "Cannot remove limits.gap=0.5: it is 0.0"),
        (({}, "problem=line +n_sites=5"), "Did you mean problem.n_sites?"),
        ((FINE, "problem=angular method=fine method.name=rlt"), "with method=rlt"),
        (({}, "problem=line ~method=rlt"), "Cannot remove method=rlt: it is tuned"),
        (({}, "problem=line solver=a.set"), "solver.settings=a.set"),
        (({}, "problem=line +a=[1,2] +a.0=3 seed=${a.0}"), "Give the whole list"),
        (({}, "problem=line note=5"), "There is no key note."),
    ],
)
def test_a_mistake_is_named_in_one_line(case, complaint):
    write(case[0])
    with pytest.raises(InputError, match=facts(complaint)) as caught:
        plan(case[1].split())
    assert "\n" not in str(caught.value)


def test_a_hydra_application_can_pass_its_own_config_and_keeps_its_state():
    from hydra import compose, initialize_config_dir

    from coverlab.runner.config.composition.folders import CONF

    shutil.copytree(CONF, "app")
    words = ["problem=grid", "problem.types=[{cost:2,range:3}]", "problem.size=3"]
    with initialize_config_dir(str(Path("app").absolute()), version_base="1.3"):
        assert ids(compose("config", [*words, "+wandb.project=x"])) == ids(words)
        assert compose("config", words).problem.size == 3


def test_the_python_calls_take_a_folder_and_a_primary_config():
    write(FINE | {"conf/main.yaml": "defaults: [problem: angular]\nproblem: {n_sites: 5}"})
    options = {"config_dir": "conf", "config_name": "main"}
    record = coverlab.solve("method=fine", "problem.n_targets=${problem.n_sites}", **options)
    assert (record.status, record.method) == ("optimal", "rlt")
    assert (record.config["method"]["tangents"], record.config["problem"]["n_targets"]) == (7, 5)
    configs = coverlab.compose("seed=1,2", "solver.seed=${seed}", resolve=True, **options)
    assert [config["solver"]["seed"] for config in configs] == [1, 2]


def test_an_applications_config_may_have_groups_gaps_and_sweeps_of_its_own():
    write({"conf/paths/default.yaml": "root: ."})
    own = {"paths": {"out": "${hydra:runtime.output_dir}"}, "token": "???"}
    config = OmegaConf.create({"problem": "line", "seed": "range(2)", **own})
    assert ids(config) == ids(OmegaConf.create(["problem=line", "seed=0,1"]))
    for time in ("???", "${nowhere}"):
        with pytest.raises(InputError, match=r"limits\.time"):
            plan(OmegaConf.create({"problem": "line", "limits": {"time": time}}))


def test_an_overruled_option_keeps_its_label_with_a_notice():
    write(FINE)
    (notice,) = plan("problem=angular", "method=fine", "method.tangents=3").notices
    assert notice.startswith("method=fine sets method.tangents=7, but here it is 3.")
    assert not plan("problem=angular", "method=fine", "method.tangents=3,4").notices


def test_an_experiment_can_override_a_group_that_the_primary_config_lacks():
    write({"conf/main.yaml": "defaults: [problem: line, experiment: null]"})
    write({"conf/experiment/e.yaml": GLOBAL + "defaults: [override /solver: no_cuts]"})
    assert values("solver.separating", "experiment=e", name="main") == ["off"]


def test_of_several_folders_the_first_counts_most():
    write(
        {"a/limits/x.yaml": "time: 1", "b/limits/x.yaml": "time: 2", "b/limits/y.yaml": "time: 3"}
    )
    configs = coverlab.compose("problem=line", "limits=x,y", config_dir=["a", "b"])
    assert [config["limits"]["time"] for config in configs] == [1, 3]
