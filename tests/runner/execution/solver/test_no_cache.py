"""An installation in which Numba can write no cache, as in a read-only container."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import coverlab as package
from coverlab import load_results
from coverlab.runner.execution.ray.startup import short_folder
from tests.cluster.rig import ROOT
from tests.commands import PATIENCE, coverlab

pytestmark = pytest.mark.slow

# The method with the least to compile.
GREEDY = ["problem=heterogeneous", "method=greedy"]


@pytest.fixture
def env(tmp_path):
    """A file stands where each cache folder would be, since permissions do not stop root."""
    copy = tmp_path / "site/coverlab"
    source = Path(package.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "conf", copy / "conf", dirs_exist_ok=True)
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    blocked = str(copy / "__pycache__")
    with short_folder() as temporary:
        homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
        yield homes | {"PYTHONPATH": str(copy.parent), "TMPDIR": temporary}


def spare_cache(env):
    return Path(env["TMPDIR"], f"coverlab-numba-{os.getuid()}")


def test_workers_fall_back_to_a_private_folder_and_compiling_adds_no_memory(env, tmp_path):
    coverlab("run", *GREEDY, cwd=tmp_path, env=env)
    (cold,) = load_results(tmp_path / "results").to_pylist()
    assert list(spare_cache(env).rglob("*.nbc"))
    assert spare_cache(env).stat().st_mode & 0o777 == 0o700
    warm = json.loads(coverlab("solve", *GREEDY, "--json", env=env).stdout)
    assert cold["objective"] == warm["objective"]
    assert cold["peak_memory"] == pytest.approx(warm["peak_memory"], rel=0.1)


def test_a_folder_that_others_can_write_is_not_trusted_and_none_is_needed(env):
    spare_cache(env).mkdir()
    spare_cache(env).chmod(0o777)
    coverlab("solve", *GREEDY, env=env)
    script = "import coverlab.testing as t; exit(t.run_method('heterogeneous', 'greedy', {}).error)"
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | env, timeout=PATIENCE, check=True
    )
    assert not list(spare_cache(env).iterdir())
