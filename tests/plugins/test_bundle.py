"""A plug-in runs with the modules beside it and on PYTHONPATH, as they were when it was read."""

import shutil
import subprocess
import sys
import sysconfig

import pytest

import coverlab
from coverlab import InputError
from coverlab.plugins.bundle import read_bundles
from coverlab.plugins.loading import using_plugins
from coverlab.testing import run_method
from tests.plugins.study import FAMILY, STUDY, edit, write

WITH_HELPER = "import helper\n" + STUDY.replace("size - 3", "helper.step(size)")
HELPER = "def step(size):\n    return size - 1\n"


def method(name, prelude, site):
    return f"""from coverlab import Method, Outcome, Sensor
{prelude}
METHODS = {{"pick": [Method("{name}", "", lambda size, *_: Outcome([Sensor({site})]))]}}
"""


def objective(plugins, method="ours"):
    return run_method("pick", method, {}, plugins=plugins).objective


@pytest.mark.parametrize("place", ["study", "library"])
def test_an_edited_helper_is_used_at_once_by_the_same_program(tmp_path, monkeypatch, place):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "library"))
    plugin = write(tmp_path, {"study/study.py": WITH_HELPER, f"{place}/helper.py": HELPER})
    assert objective(plugin) == 8
    edit(tmp_path / place / "helper.py", "- 1", "- 2")
    assert objective(plugin) == coverlab.solve("problem=pick", plugins=[plugin]).objective == 7
    assert "helper" not in sys.modules


def test_a_bundle_needs_none_of_its_files_and_keeps_its_version(tmp_path):
    plugin = write(tmp_path / "study", {"study.py": WITH_HELPER, "helper.py": HELPER})
    version = run_method("pick", "ours", {}, plugins=plugin).version
    (bundle,) = read_bundles(plugin)
    shutil.rmtree(plugin.parent)
    with using_plugins([bundle]):
        assert objective([]) == 8
    (stored := tmp_path / bundle.sha256).write_bytes(bundle.data)
    assert run_method("pick", "ours", {}, plugins=stored).version == version


def test_two_plugins_keep_their_own_helpers_of_one_name(tmp_path):
    files = {"old/study.py": WITH_HELPER, "old/helper.py": HELPER, "new/helper.py": "K = 4"}
    write(tmp_path, files | {"new/study.py": method("next", "from helper import K", "K")})
    plugins = [tmp_path / "old/study.py", tmp_path / "new/study.py"]
    assert (objective(plugins), objective(plugins, "next")) == (8, 4)


def test_the_files_of_a_folder_share_their_modules_and_its_scripts_do_not_run(tmp_path):
    files = {
        "pick.py": "class Count(int): pass\n" + STUDY.replace("params.size + seed", "Count(9)"),
        "more.py": method("next", "from pick import Count", "int(isinstance(size, Count))"),
        "analysis.py": "raise SystemExit('a script was run')",
        ".#more.py": "METHODS = an editor's lock",
    }
    write(tmp_path, files)
    assert (objective(tmp_path), objective(tmp_path, "next")) == (6, 1)
    assert objective([tmp_path, tmp_path / "more.py"], "next") == 1
    stored = {tmp_path / "inputs" / file.sha256: file.data for file in read_bundles(tmp_path)}
    (tmp_path / "inputs").mkdir()
    for path, data in stored.items():
        path.write_bytes(data)
    assert objective(list(stored), "next") == 1


def test_a_pickle_finds_a_helpers_class(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "saved", None)  # so that it is cleared afterwards
    prelude = "import pickle, saved\nK = pickle.loads(b'csaved\\nModel\\n.').k\n"
    files = {"study.py": prelude + STUDY.replace("size - 3", "K"), "saved.py": "class Model: k = 2"}
    assert objective(write(tmp_path, files)) == 2


@pytest.mark.parametrize("entry", ["from .pick import PROBLEM", "from study.pick import PROBLEM"])
def test_a_folder_may_be_a_package(tmp_path, entry):
    pick = WITH_HELPER.replace("import helper", "from study import helper")
    write(tmp_path / "study", {"__init__.py": entry, "pick.py": pick, "helper.py": HELPER})
    assert objective(tmp_path / "study") == objective(tmp_path / "study/__init__.py") == 8


def test_a_file_beside_it_replaces_no_standard_module_and_a_data_folder_no_package(tmp_path):
    prelude = "import random, numpy\nrandom.random(), numpy.zeros(1)\n"
    files = {"numba.py": f"import numba\nnumba.njit\n{prelude}{STUDY}", "random.py": "1 / 0"}
    assert objective(write(tmp_path, files | {"numpy/notes.txt": ""})) == 6


def test_a_compiled_module_goes_with_it(tmp_path):
    source = """#include <Python.h>
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "fast"};
PyObject *PyInit_fast(void) {
    PyObject *module = PyModule_Create(&definition);
    PyModule_AddIntConstant(module, "K", SITE);
    return module;
}"""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    files = {"study.py": "import fast\n" + STUDY.replace("size - 3", "fast.K"), "fast.c": source}
    plugin, records = write(tmp_path, files), []
    for site in (1, 2):
        flags = ["-shared", "-fPIC", f"-DSITE={site}", f"-I{sysconfig.get_path('include')}"]
        subprocess.run(["cc", *flags, "fast.c", "-o", "fast.so"], cwd=tmp_path, check=True)
        records.append(run_method("pick", "ours", {}, plugins=plugin))
    assert [record.objective for record in records] == [1, 2]
    assert records[0].version != records[1].version


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"helper.py": "\ndef step(:"}, "does not load, helper.py, line 2: SyntaxError"),
        ({"helper.py": "\n\n1 / 0"}, "does not load, helper.py, line 3: ZeroDivisionError"),
        ({"helper.py": "from lib import gone", "lib.py": ""}, "name 'gone' from 'lib'"),
        ({"helper.py": "open(__file__ + '.txt')"}, "Give other files as InputFile"),
        ({"helper.py": "import importlib as i\ni.import_module('fa' + 'r')"}, "computed name"),
        ({"helper.py": "__import__('fa' + 'r')"}, "computed name"),
        ({"study.py": FAMILY}, "folder .* PROBLEM"),
        ({"study.py": "PROBLEM = ("}, "study.py does not load, line 1: SyntaxError"),
    ],
)
def test_a_fault_names_its_file(tmp_path, monkeypatch, files, message):
    monkeypatch.syspath_prepend(write(tmp_path / "library", {"far.py": ""}).parent)
    write(tmp_path / "study", {"study.py": WITH_HELPER} | files)
    with pytest.raises(InputError, match=message):
        objective(tmp_path / "study")
