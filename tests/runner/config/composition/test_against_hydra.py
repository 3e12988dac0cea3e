"""The same folders and words must give the same runs here and in a plain `@hydra.main`."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from coverlab.runner.config.composition.folders import CONF
from coverlab.runner.config.spec import RunSpec
from tests.runner.config.folders import FINE, GLOBAL, ids, points, write
from tests.runner.report.stores import command

FILES = FINE | {
    "conf/method/finer/still.yaml": """
        defaults:
          - /method/fine@_here_
        epsilon: 1e-3
        """,
    "conf/problem/my_city.yaml": """
        defaults: [angular]
        sites: ${oc.env:DATA}/city.csv
        targets: ${.sites}
        max_range: 2
        """,
    "conf/solver/mine.yaml": "params: {separating/maxrounds: 3}\nheuristics: off\n",
    "conf/limits/short.yaml": "time: 1m\n",
    "conf/size/small.yaml": GLOBAL + "n: 6\n",
    "conf/size/large.yaml": GLOBAL + "n: 9\nseed: 4\n",
    "conf/extras/line.yaml": GLOBAL + "problem: {length: 2}\n",
    "conf/experiment/base.yaml": GLOBAL + "limits: {gap: 0.1}\nseeds: 2\n",
    "conf/experiment/study.yaml": """\
        # @package _global_
        defaults:
          - base
          - override /problem: angular
          - override /method: fine
          - override /limits: short
        problem:
          n_targets: ${eval:'2 * ${problem.n_sites}'}
          n_sites: 8
        solver:
          seed: ${seed}
        hydra:
          sweeper:
            params:
              problem.n_sites: 10,12
              seed: range(${seeds})
              ++solver.emphasis: hardlp
        """,
    "conf/experiment/other.yaml": GLOBAL + "seed: 2\nfast: {time: 3}\nlimits: ${fast}\n",
    "conf/mine.yaml": """
        defaults:
          - problem: line
          - method: greedy
          - size: small
          - optional extras: ${problem}
          - _self_
        problem:
          n_sites: ${n}
        """,
    "data/city.csv": points(1),
}


@pytest.fixture(autouse=True)
def _folder(_in_a_folder_of_its_own, monkeypatch):
    write(FILES)
    monkeypatch.setenv("DATA", str(Path("data").absolute()))


def plain_hydra(*words):
    app = Path(__file__).with_name("hydra_app.py")
    done = subprocess.run(
        [sys.executable, app, "--config-dir", "conf", *words],
        env=os.environ | {"CONF": str(CONF)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "line", "runs"),
    [
        (None, "+experiment=study", 4),
        (None, "+experiment=study method=rlt,finer/still seed=3 problem.n_sites=5 ~limits.time", 2),
        (None, "problem=my_city method=glob(f?ne) solver=mine,no_cuts limits.gap=0,0.5", 4),
        (None, "problem=grid +n=3,4 'problem.size=${n}' solver=[mine,numerics] ++seed=1", 2),
        (None, "+size=large +experiment=other problem=line", 1),
        ("mine", "problem=line,angular size=small,large", 4),
    ],
)
def test_a_multirun_has_the_same_runs(name, line, runs):
    words = shlex.split(line)
    printed = plain_hydra("--multirun", "--config-name", name or "config", *words)
    jobs = [json.loads(row[4:]) for row in printed.splitlines() if row.startswith("job ")]
    assert {job.get("solver", {}).pop("settings", None) for job in jobs} == {None}
    theirs = [RunSpec.from_config(job).run_id for job in jobs]
    assert len(set(theirs)) == runs
    assert sorted(ids(words, name=name)) == sorted(theirs)


@pytest.mark.parametrize("flags", [[], ["--resolve"]])
def test_cfg_job_prints_the_same_config(flags):
    words = ["+experiment=study", "+note=hello", "solver=no_cuts", "--cfg", "job", *flags]
    printed = command("run", "--config-dir", "conf", *words)
    ours = yaml.safe_load(printed.partition("\nnote: No run")[0])
    assert ours == yaml.safe_load(plain_hydra(*words))
    assert not Path("results").exists()
