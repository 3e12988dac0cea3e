"""A version changes with the code that a method can reach, and with nothing else."""

import gc
import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import coverlab
from coverlab.plugins import versions
from coverlab.plugins.modules import find_importable
from coverlab.plugins.outline import outline
from coverlab.plugins.reach import Reach
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.testing import run_method
from tests.commands import environment as variables
from tests.plugins.study import FAMILY, STUDY, changed_by, code_of, edit, write

OURS, BOTH, NONE = {"ours"}, {"ours", "rival"}, set()
SOURCE = Path(coverlab.__file__).parent


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("size - 3", "size - 2", OURS),
        ("params.size + seed", "params.size - seed", BOTH),
        ("placement[0].site,", "-placement[0].site,", BOTH),
        ("size: int", "size: float", BOTH),
        ('"max"', '"min"', BOTH),
        ("size - 3", "(size\n  -  3)  # three less\n", NONE),
        ("\n", "\r\n", NONE),
        ("def ours(size, params, context):", "def ours(size, params, context):\n    'Ours.'", NONE),
        ("Pick the highest site.", "Another docstring.", NONE),
        ('"Ours."', '"A new summary."', NONE),
        ('"sites"', '"another title"', NONE),
        ("def rival", "import os\ndef unused(): return os.sep\ndef rival", NONE),
        ("def rival", "if __name__ == '__main__': print(ours)\ndef rival", NONE),
        ('    Method("rival"', '    Method("third", "", ours),\n    Method("rival"', NONE),
        ('"Ours.", ours', '"Ours.", rival', OURS),
        ("def rival", "import random\nrandom.seed(1)\ndef rival", BOTH),
    ],
)
def test_an_edit_of_one_file(tmp_path, old, new, changed):
    plugin = write(tmp_path, {"study.py": STUDY})
    assert changed_by(plugin, lambda: edit(plugin, old, new)) == changed


def study(prelude, ours="lambda size, *_: Outcome([Sensor(step(size))])", rival="rival"):
    """The edit is always of `1 + 1`."""
    return f"""{FAMILY}
def rival(size, params, context):
    step = 5
    return Outcome([Sensor(size - step)])
{prelude}
PROBLEM = family(Method("ours", "", {ours}), Method("rival", "", {rival}))
"""


STEP = "def step(size): return 1 + 1\n"
REGISTER = "STEPS = []\ndef add(f):\n    STEPS.append(f)\n    return f\n"
MAKE = (
    "def make(k):\n    def solve(size, params, context): context.count(nodes=k)\n    return solve\n"
)
WAYS = {
    "function": {"study.py": study(STEP)},
    "constant": {"study.py": study("K = 1 + 1\ndef step(size): return K")},
    "default": {"study.py": study("def step(size, k=1 + 1): return k")},
    "class": {"study.py": study("class A:\n  def f(self): return 1 + 1\nstep = lambda _: A().f()")},
    "table": {"study.py": study("def t(): return [1 + 1]\nT = t()\ndef step(_): return T[0]")},
    "lambdas": {"study.py": study("", "lambda *_: 1 + 1", "lambda *_: 7")},
    "factory": {"study.py": study(MAKE, "make(1 + 1)", "make(7)")},
    "partial": {
        "study.py": study(
            "from functools import partial\ndef f(*_, k): pass",
            "partial(f, k=1 + 1)",
            "partial(f, k=7)",
        )
    },
    "decorated": {
        "study.py": study(
            "def timed(f): return lambda *a: f(*a)\n@timed\ndef ours(*_): return 1 + 1", "ours"
        )
    },
    "attribute": {
        "study.py": study(
            "def make(k):\n  def f(*_): return f.k\n  f.k = k\n  return f", "make(1 + 1)", "make(7)"
        )
    },
    "unset cell": {
        "study.py": study(
            "def make(k):\n  if not k: n = 1\n  return lambda *_: k or n", "make(1 + 1)", "make(7)"
        )
    },
    "enum": {
        "study.py": study(
            f"import enum, functools\nclass E(enum.Enum): A = 1\n{STEP}def f(*_, e): pass",
            rival="functools.partial(f, e=E.A)",
        )
    },
    "base class": {
        "study.py": study(
            "class Base(dict):\n  def __init__(s): super().__init__()\nclass A(Base): k = 1 + 1\n"
            "step = lambda _: A().k",
            rival="lambda *_: Base()",
        )
    },
    "logging decorator": {
        "study.py": study(
            "import logging\nlog = logging.getLogger()\ndef timed(f):\n  def g(*a):\n"
            f"    log.debug('')\n    return f(*a)\n  return g\n@timed\n{STEP}",
            rival="timed(rival)",
        )
    },
    "optional import": {
        "study.py": study(f"try:\n  from fast_one import step\nexcept ImportError:\n  {STEP}")
    },
    "global import": {
        "study.py": study(
            "def load():\n  global h\n  import h\nstep = lambda n: load() or h.step(n)"
        ),
        "h.py": STEP,
    },
    "class registry": {
        "study.py": study(
            "class M:\n  all = []\n  @classmethod\n  def add(c, f): c.all.append(f)\n"
            f"@M.add\n{STEP}\ndef use(n): return M.all[0](n)",
            "lambda *_: use(0)",
        )
    },
    "instance registry": {
        "study.py": study(
            "class M:\n  all = []\n  def __init__(s, k): s.all.append(k)\nSWAP = M(1 + 1)\n"
            "step = lambda _: M.all[0]"
        )
    },
    "changed argument": {
        "study.py": study(
            "D = {}\ndef put(d, k): d['k'] = k\nX = put(D, 1 + 1)\nstep = lambda _: D['k']"
        )
    },
    "locals": {
        "study.py": study("def f(): return 1 + 1\nR = dict(locals())\nstep = lambda _: R['f']()")
    },
    "import": {"study.py": study("from helper import step"), "helper.py": STEP},
    "module": {
        "study.py": study("import helper as h\nstep = lambda n: h.step(n)"),
        "helper.py": STEP,
    },
    "star": {"study.py": study("from helper import *"), "helper.py": STEP},
    "relative": {"study.py": study("from .helper import step"), "helper.py": STEP},
    "late": {
        "study.py": study("def step(n):\n    import helper\n    return helper.step(n)"),
        "helper.py": STEP,
    },
    "by its name": {
        "study.py": study(
            "import importlib\nstep = lambda n: importlib.import_module('h').step(n)"
        ),
        "h.py": STEP,
    },
    "getattr": {
        "study.py": study("import helper\nstep = lambda n: getattr(helper, 'step')(n)"),
        "helper.py": STEP,
    },
    "package": {
        "study.py": study("from moves import step"),
        "moves/__init__.py": "from .swap import step",
        "moves/swap.py": "from moves import size\ndef step(n): return size.K",
        "moves/size.py": "K = 1 + 1",
    },
    "own submodule": {
        "study.py": study("from moves import step"),
        "moves/__init__.py": "from moves import size\ndef step(n): return size.K",
        "moves/size.py": "K = 1 + 1",
    },
    "plain folder": {"study.py": study("from lib.moves import step"), "lib/moves.py": STEP},
    "cycle": {
        "study.py": study("from a import step"),
        "a.py": "import b\ndef step(n): return b.k()",
        "b.py": "import a\ndef k(): return 1 + 1",
    },
}
# Here the methods' code cannot be told apart.
SHARED_WAYS = {
    "registry": {
        "study.py": study(f"{REGISTER}@add\ndef f(): return 1 + 1\nstep = lambda _: STEPS[0]()")
    },
    "registry object": {
        "study.py": study(
            "class R(list):\n  def add(s, f): s.append(f)\nr = R()\n"
            "@r.add\ndef f(): return 1 + 1\nstep = lambda _: r[0]()"
        )
    },
    "registering import": {
        "study.py": study("import more\nfrom base import STEPS\nstep = lambda _: STEPS[0]()"),
        "base.py": REGISTER,
        "more.py": "from base import add\n@add\ndef f(): return 1 + 1",
    },
    "metaclass": {
        "study.py": study(
            "class T(type):\n  def __init__(c, *_): T.last = c\nclass A(metaclass=T): pass\n"
            "class B(A): k = 1 + 1\nstep = lambda _: T.last.k"
        )
    },
    "factory of methods": {
        "study.py": study(
            "S = {}\ndef make(k):\n  S['k'] = k\n  return Method('c', '', rival)\n"
            "METHODS = {'pick': [make(1 + 1)]}\nstep = lambda _: S['k']"
        )
    },
    "patch": {
        "study.py": study("import helper\nhelper.K = 1 + 1\nstep = lambda _: helper.K"),
        "helper.py": "K = 0",
    },
    "global": {
        "study.py": study("def f():\n  global K\n  K = 1 + 1\nok = f()\nstep = lambda _: K")
    },
}
HIDDEN_WAYS = {
    "globals": {"study.py": study("def f(): return 1 + 1\nstep = lambda _: globals()['f']()")},
    "subclasses": {
        "study.py": study(
            "class A: pass\nclass B(A): k = 1 + 1\nstep = lambda _: A.__subclasses__()[0].k"
        )
    },
    "object": {
        "study.py": study(
            "class A:\n  def __init__(s, k): s.k = k\n  def __call__(s, *_): pass", "A(1 + 1)"
        )
    },
}


@pytest.mark.parametrize("way", [*WAYS, *SHARED_WAYS, *HIDDEN_WAYS])
def test_an_edit_is_noticed_however_the_method_gets_to_it(tmp_path, way):
    files = (WAYS | SHARED_WAYS | HIDDEN_WAYS)[way]
    plugin, (edited,) = write(tmp_path, files), [name for name in files if "1 + 1" in files[name]]
    if "Sensor(step(size))" in files["study.py"]:
        assert run_method("pick", "ours", {}, plugins=plugin).objective == 2
    changed = changed_by(plugin, lambda: edit(tmp_path / edited, "1 + 1", "1 + 2"))
    assert changed == (BOTH if way in SHARED_WAYS else OURS)


def test_another_plugin_counts_only_if_it_changes_a_module_that_they_share(tmp_path):
    write(tmp_path, {"study.py": study("import h\nstep = lambda _: h.K"), "h.py": "K = 1"})
    other = "import h\nfrom coverlab import Method\nMETHODS = {'pick': [Method('c', '', print)]}\n"
    assert changed_by(tmp_path, lambda: write(tmp_path, {"other.py": other})) == NONE
    assert "ours" in changed_by(tmp_path, lambda: write(tmp_path, {"other.py": other + "h.K = 2"}))
    assert set(code_of(tmp_path)["ours"]["plugins"]) == {"study.py", "other.py"}


def test_a_new_helper_for_one_method_leaves_the_other_alone(tmp_path):
    plugin = write(tmp_path, {"study.py": study(STEP), "helper.py": STEP})
    assert changed_by(plugin, lambda: edit(plugin, STEP, "from helper import step\n")) == OURS


def test_a_run_that_fills_a_shared_cache_changes_no_version(tmp_path):
    prelude = "from functools import partial\nC = {}\ndef f(*_, cache): cache[1] = 1"
    plugin = write(tmp_path, {"study.py": study(prelude, *["partial(f, cache=C)"] * 2)})
    assert changed_by(plugin, lambda: run_method("pick", "ours", {}, plugins=plugin)) == NONE


def test_an_installed_plugin_is_imported_again_after_an_edit(tmp_path):
    files = {
        "mine.py": study(MAKE, "make(3)"),
        "mine-1.dist-info/METADATA": "Name: mine\nVersion: 1\n",
        "mine-1.dist-info/entry_points.txt": "[coverlab.plugins]\nmine = mine\n",
    }
    script = """
from coverlab.testing import run_method
from tests.plugins.study import edit
first = run_method("pick", "ours", {})
edit(__import__("mine").__file__, "make(3)", "make(30)")
print((second := run_method("pick", "ours", {})).version != first.version)
"""
    env = variables({"PYTHONPATH": f"{write(tmp_path, files).parent}:{Path(__file__).parents[2]}"})
    assert subprocess.check_output([sys.executable, "-c", script], env=env).split() == [b"True"]


def test_what_a_star_imports_counts(tmp_path):
    helper = "__all__ = ['step']\ndef step(size): return 3"
    plugin = write(tmp_path, {"study.py": study(f"{STEP}from h import *"), "h.py": helper})
    assert "ours" in changed_by(plugin, lambda: edit(tmp_path / "h.py", "['step']", "[]"))


def test_which_library_function_a_name_stands_for_counts(tmp_path):
    plugin = write(tmp_path, {"study.py": study("from math import floor as step")})
    assert changed_by(plugin, lambda: edit(plugin, "floor", "ceil")) == OURS


def test_the_description_of_a_key_does_not_count(tmp_path):
    text = STUDY.replace("int = 9", "int = Field(9, description='Sites.')")
    plugin = write(tmp_path, {"study.py": f"from pydantic import Field\n{text}"})
    assert changed_by(plugin, lambda: edit(plugin, "Sites.", "The number of sites.")) == NONE


def test_a_study_keeps_its_version_when_it_is_renamed_and_moved(tmp_path):
    first = write(tmp_path / "a", WAYS["import"])
    second = shutil.copytree(first.parent, tmp_path / "b c") / "study.py"
    moved = code_of(second.rename(second.with_name("my-study.v2.py")))
    assert moved["ours"]["fingerprint"] == code_of(first)["ours"]["fingerprint"]


def test_the_familys_version_leaves_out_the_methods(tmp_path):
    plugin = write(tmp_path, {"study.py": STUDY})
    first = code_of(plugin)["ours"]["family_fingerprint"]
    edit(plugin, "size - 3", "size - 2")
    assert {own["family_fingerprint"] for own in code_of(plugin).values()} == {first}
    edit(plugin, "params.size + seed", "params.size")
    assert code_of(plugin)["ours"]["family_fingerprint"] != first


def test_installed_packages_are_recorded_and_not_sent(tmp_path, monkeypatch):
    files = {
        "solver_x.py": STEP,
        "SolverX-1.5.dist-info/METADATA": "Name: SolverX\nVersion: 1.5\n",
        "SolverX-1.5.dist-info/RECORD": "solver_x.py,,\n",
    }
    write(tmp_path / "modules", files)
    monkeypatch.syspath_prepend(tmp_path / "modules")
    plugin = write(tmp_path, {"study.py": study("import numpy\nfrom solver_x import step")})
    code = code_of(plugin)["ours"]
    assert (code["packages"]["SolverX"], set(code["packages"])) == ("1.5", {"SolverX", "numpy"})
    assert set(code["code"]) == {"coverlab", "study.py"}


def test_a_package_that_is_edited_in_place_counts(tmp_path, monkeypatch):
    """As after `pip install -e`, which puts its folder at the end of the path."""
    library = write(tmp_path / "checkout", {"in_place/moves.py": STEP, "in_place/__init__.py": ""})
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "checkout")])
    plugin = write(tmp_path / "study", {"study.py": study("from in_place.moves import step")})
    assert changed_by(plugin, lambda: edit(library, "1 + 1", "3")) == OURS


def test_a_damaged_cache_changes_no_version(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    plugin, found = write(tmp_path, WAYS["package"]), []
    for _ in range(3):  # parsed, read back, and read when cut short
        outline.cache_clear()
        found.append(code_of(plugin))
        for path in tmp_path.glob("coverlab/outlines/*") if found[1:] else ():
            path.write_bytes(path.read_bytes()[:20])
    assert list(tmp_path.glob("coverlab/outlines/*"))
    assert found[0] == found[1] == found[2]


def test_edits_of_coverlab_change_only_the_methods_that_reach_them(tmp_path):
    copy = shutil.copytree(SOURCE, tmp_path / "coverlab", ignore=lambda *_: ["__pycache__"])
    script = (
        "import json; from coverlab.plugins.versions import code_version as v;"
        "print(json.dumps({f'{p} {m}': v(p, m) for p in ('line', 'grid') "
        "for m in ('tuned', 'greedy')}))"
    )

    def changed():
        env = variables({"PYTHONPATH": str(tmp_path)})
        found = json.loads(subprocess.check_output([sys.executable, "-c", script], env=env))
        return {key for key in found if found[key] != versions.code_version(*key.split())}

    def put_before(function, line):
        source = Path(inspect.getsourcefile(function.load())).relative_to(SOURCE)
        head = f"def {function.load().__name__}("
        edit(copy / source, head, f"{line}\n{head}")

    line = get_problem("line")
    put_before(line.evaluate, "# A comment.")
    put_before(line.plot, "COLOUR = 'red'")
    edit(copy / "coverage/families/line/__init__.py", "Lagrangian branch", "A branch")
    assert changed() == set()
    put_before(line.method("greedy").solve, "@staticmethod")
    assert changed() == {"line greedy"}


def built_in_methods():
    for problem in map(get_problem, problem_names()):
        for method in problem.methods:
            yield pytest.param(problem, method, id=f"{problem.name}-{method.name}")


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "method"), list(built_in_methods()))
def test_a_built_in_version_covers_every_function_that_its_run_calls(problem, method):
    reach, called = Reach(), set()
    versions.add_parts(reach, problem, versions.OF_FAMILY)
    versions.add_parts(reach, method, versions.OF_METHOD)
    reach.parts()
    small = next(own for own in problem.small if not method.unsuitable(problem.params(**own)))
    run_method(problem.name, method.name, small)  # which imports and compiles
    gc.collect()  # closing a generator that another test left would count as a call
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        context = coverlab.Context(sense=problem.sense_of(params := problem.params(**small)))
        instance = problem.build(params, 0)
        problem.evaluate(instance, method.solve(instance, method.params(), context).placement)
    finally:
        sys.setprofile(None)
    places = {
        (Path(code.co_filename), code.co_qualname.partition(".")[0])
        for code in called
        if Path(code.co_filename).is_relative_to(SOURCE) and "<" not in code.co_qualname[:1]
    }
    places -= {(SOURCE / "core/problem.py", name) for name in ("Deferred", "Problem")}
    assert len(places) > 5
    for path, name in places - {(SOURCE / "__init__.py", "__getattr__")}:
        parts = path.relative_to(SOURCE.parent).with_suffix("").parts
        module = find_importable(".".join(parts).removesuffix(".__init__"))
        assert id(module.outline.bindings[name][0]) in reach._reached.get(module, ()), (path, name)
