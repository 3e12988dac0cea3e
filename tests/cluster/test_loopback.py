"""Sweeps on a cluster of several nodes, all on loopback."""

import contextlib
import inspect
import re
import shutil
import socket
import time
from importlib import metadata
from pathlib import Path

import psutil
import pytest

import coverlab
from coverlab.plugins.registry import get_problem
from coverlab.plugins.versions import code_version
from coverlab.runner.execution.ray import worker
from coverlab.runner.execution.ray.startup import short_folder
from tests.cluster.cgroup import Cgroup
from tests.cluster.loopback import Cluster
from tests.cluster.rig import (
    ANGULAR,
    HELD,
    PLUGIN,
    assert_as_on_one_machine,
    ready,
    stored,
)
from tests.commands import ask_each, named, still_running, wait_until

pytestmark = pytest.mark.xdist_group("loopback")


@pytest.fixture(scope="module")
def cluster():
    with contextlib.ExitStack() as stack:
        yield Cluster(stack)


def solving(store):
    return [run for run in coverlab.status(store=store)["runs"] if run["stage"] == "solving"]


def source_in_a_copy(folder, code):
    """Copies coverlab into the folder, and returns the file there that holds the code."""
    package = Path(coverlab.__file__).parent
    shutil.copytree(package, folder / "coverlab")
    return folder / "coverlab" / Path(inspect.getfile(code)).relative_to(package)


@pytest.mark.parametrize("token", ["", "f" * 64], ids=["missing", "wrong"])
@pytest.mark.slow
def test_a_driver_without_the_token_is_told_where_to_put_it(cluster, token):
    with cluster.sweep(*ANGULAR, RAY_AUTH_TOKEN=token) as driver:
        assert "RAY_AUTH_TOKEN_PATH" in driver.ends(2).splitlines()[-1]


@pytest.mark.slow
def test_a_cluster_without_cpus_is_reported(cluster):
    with cluster.sweep(*ANGULAR, COVERLAB_WAIT_FOR_NODES=0.5) as driver:
        assert re.match(r"error: .*no node with a CPU.* 0\.5 s", driver.ends(1).splitlines()[-1])


def test_no_other_user_can_enter_a_nodes_folder(cluster):
    made = [path for path in cluster.folder.iterdir() if path.is_dir() and path != cluster.store]
    assert [path for path in made if list(path.glob("*/session_latest"))]
    assert {path.stat().st_mode & 0o777 for path in made if path.name != ".cache"} == {0o700}


@pytest.mark.slow
def test_a_node_offers_the_memory_of_its_cgroup_and_keeps_a_given_folder_private(cluster):
    with contextlib.ExitStack() as stack:
        group = Cgroup(stack, "memory", {"memory.limit_in_bytes": 2**30})
        logs = stack.enter_context(short_folder())
        ready(stack.enter_context(cluster.worker(1, f"--temp-dir={logs}", within=group)))
        with cluster.sweep(*ANGULAR, "limits.memory=1GB", "--name=confined") as driver:
            assert re.search(r"the largest offers [6-9]\d\dMB", driver.ends(1))
        folders = [logs, logs / "session_latest"]
        assert {folder.stat().st_mode & 0o777 for folder in folders} == {0o700}


@pytest.mark.slow
def test_a_sweep_waits_for_the_cpu_that_another_holds(cluster, tmp_path):
    with (
        cluster.worker(1, TEST_GATE=tmp_path),
        cluster.sweep(*HELD, "seed=76", "--name=first") as first,
    ):
        first.until(lambda: any(tmp_path.glob("node-*")))
        with cluster.sweep(*ANGULAR, "seed=77", "--name=next") as second:
            second.says("Other jobs hold")
            (tmp_path / "open").touch()
            first.ends()
            assert "1 computed now" in second.ends()


@pytest.mark.slow
def test_workers_get_their_whole_time_to_start_once_other_jobs_let_go(cluster, tmp_path):
    """These workers never start, and the sweep has no patience beyond that time."""
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'default_worker' in str(sys.orig_argv): os._exit(1)\n"
    )
    with (
        cluster.worker(1, PYTHONPATH=tmp_path),
        cluster.job_that_holds_a_cpu() as other,
        cluster.sweep(*ANGULAR, "seed=78", "--name=late", COVERLAB_WAIT_FOR_NODES=0) as sweep,
    ):
        sweep.says("Other jobs hold")
        time.sleep(8)  # which must not be taken from the workers' 15 s
        let_go = time.monotonic()
        other.kill()
        assert re.search(r"error: .*cannot start its workers", sweep.ends(1))
        assert time.monotonic() - let_go > 15


def test_the_head_listens_only_on_loopback(cluster):
    found = ask_each(cluster.head.family(), psutil.Process.net_connections)
    links = [link for each in found.values() for link in each]
    ends = {end.ip.removeprefix("::ffff:") for link in links for end in link[3:5] if end}
    assert ends == {"127.0.0.1"}


@pytest.mark.slow
def test_nodes_join_and_leave_and_need_none_of_the_drivers_files(cluster, tmp_path):
    mine, gate = tmp_path / "mine", tmp_path / "gate"
    mine.mkdir(), gate.mkdir()
    shutil.copy(PLUGIN, mine / "gate.py")
    (mine / "held.py").write_text("import far\nfrom gate import METHODS\n")
    (mine / "library").mkdir()
    (mine / "library/far.py").touch()
    (mine / "sites.csv").write_text("id,x,y\nnorth,0,9\nsüd,0,0\n", encoding="utf-8")
    (mine / "targets.csv").write_text("x,y\n0,1\n1,0\n1,9\n")
    (tmp_path / "token").write_text(cluster.token)
    (tmp_path / "pyscipopt.py").write_text("raise SystemError('a file of the user was imported')")
    files = ["problem.sites=mine/sites.csv", "problem.targets=mine/targets.csv"]
    sizes = ["problem.budget=1", "problem.sectors=1", "problem.max_range=2", "solver.seed=range(4)"]
    with cluster.sweep(
        *(
            "problem=angular",
            "method=held",
            *files,
            *sizes,
            "--plugin=mine/held.py",
            "--name=churn",
        ),
        cwd=tmp_path,
        RAY_AUTH_TOKEN="",
        RAY_AUTH_TOKEN_PATH=tmp_path / "token",
        PYTHONSAFEPATH=1,
        PYTHONPATH=mine / "library",
    ) as driver:
        driver.says("no node with a CPU")
        shutil.rmtree(mine)
        with cluster.worker(1, TEST_GATE=gate) as first:
            driver.until(lambda: any(gate.iterdir()))
            (run,) = driver.until(lambda: solving(cluster.store))
            assert (run["method"], run["host"]) == ("held", socket.gethostname())
            family = first.family()
        assert first.process.returncode == 0
        wait_until(lambda: not still_running(family))
        with cluster.worker(2):
            said = driver.ends()
    assert "has left" in said
    assert "different" not in said
    answers = [
        (run.status, run.objective, run.placement[0].id, run.metrics["node"])
        for run in stored(cluster.store, "churn")
    ]
    assert answers == 4 * [("optimal", pytest.approx(1), "süd", 2)]


@pytest.mark.slow
def test_odd_nodes_are_noticed_and_spoil_no_run(cluster, tmp_path):
    """Node 1 has the same code in another release, node 2 a broken one, and none has 900 GB."""
    evaluate = get_problem("angular").evaluate.load()
    with source_in_a_copy(tmp_path / "other", evaluate).open("a") as source:
        source.write("# changed\n")
    (tmp_path / "other/coverlab-99.dist-info").mkdir()
    (tmp_path / "other/coverlab-99.dist-info/METADATA").write_text("Name: coverlab\nVersion: 99\n")
    source_in_a_copy(tmp_path / "broken", worker).unlink()
    gate = tmp_path / "gate"
    gate.mkdir()
    grid = ["seed=range(4)", "limits.memory=1GB,900GB", "--name=odd"]
    with (
        cluster.worker(
            1, "--memory=2000000000", PYTHONPATH=tmp_path / "other", TEST_GATE=gate
        ) as a,
        cluster.worker(2, "--memory=2000000000", PYTHONPATH=tmp_path / "broken") as b,
    ):
        ready(a), ready(b)
        with cluster.sweep(*HELD, *grid) as driver:
            driver.says("cannot run held on angular (ModuleNotFoundError")
            (gate / "open").touch()
            said = driver.ends(1)
    assert f"coverlab 99, not {metadata.version('coverlab')}" in said
    assert re.search(r"note: .*limits\.memory=900GB.* 1\.86GB", said)
    runs = stored(cluster.store, "odd")
    done = [run for run in runs if not run.failed]
    assert_as_on_one_machine(done, seeds=4)
    assert {run.environment["coverlab"] for run in done} == {"99"}
    assert ["limits.memory=900GB" in run.error for run in runs if run.failed] == 4 * [True]


@pytest.mark.slow
def test_a_worker_with_other_code_adds_no_result(cluster, tmp_path):
    greedy = get_problem("angular").method("greedy").solve.load()
    with source_in_a_copy(tmp_path, greedy).open("a") as source:
        source.write(f"{greedy.__name__} = staticmethod({greedy.__name__})\n")
    words = [*ANGULAR, "method=greedy,compact", "seed=range(20,23)", "--name=mixed"]
    with cluster.worker(1, PYTHONPATH=tmp_path), cluster.sweep(*words) as driver:
        assert re.search(r"different version .* greedy \(coverlab itself", driver.ends(1))
    outcomes = {(run.method, run.status) for run in stored(cluster.store, "mixed")}
    assert outcomes == {("greedy", "error"), ("compact", "optimal")}
    with cluster.worker(1, PYTHONPATH=tmp_path) as odd, cluster.worker(2) as sound:
        ready(odd), ready(sound)
        with cluster.sweep(*words, "--rerun=failed") as driver:
            driver.ends()
    versions = {run.version for run in stored(cluster.store, "mixed") if run.method == "greedy"}
    assert versions == {code_version("angular", "greedy")}


@pytest.mark.slow
def test_a_run_that_every_node_refuses_fails_with_the_reason(cluster, tmp_path):
    (installed := tmp_path / "site-packages").mkdir()
    (installed / "only_here.py").touch()
    (tmp_path / "held.py").write_text(f"import only_here\n{PLUGIN.read_text()}")
    arguments = [*ANGULAR, "method=held", "--plugin", tmp_path / "held.py", "--name=refused"]
    with cluster.worker(1), cluster.sweep(*arguments, PYTHONPATH=installed) as driver:
        driver.ends(1)
    (run,) = stored(cluster.store, "refused")
    assert run.status == "error"
    assert "No module named 'only_here'" in run.error.splitlines()[0]


@pytest.mark.slow
def test_a_run_sent_before_any_node_joined_is_not_left_pending(cluster):
    with cluster.sweep(*ANGULAR, "limits.memory=800GB", "--name=early") as driver:
        driver.says("no node with a CPU")
        with cluster.worker(1):
            assert "No node can give limits.memory=800GB" in driver.ends(1)


@pytest.mark.slow
def test_a_driver_whose_head_dies_says_so_and_leaves_a_whole_store(tmp_path):
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        stack.enter_context(cluster.worker(1, TEST_GATE=tmp_path))
        (tmp_path / "open").touch()
        driver = stack.enter_context(cluster.sweep(*HELD, "seed=range(300)"))
        driver.says("/300 runs")
        (tmp_path / "open").unlink()
        cluster.head.kill()
        assert driver.ends(1).splitlines()[-1].startswith("error: The cluster is lost")
        runs = stored(cluster.store)
    assert 0 < len(runs) < 300
    assert {run.status for run in runs} == {"optimal"}


@pytest.mark.slow
def test_a_driver_whose_connection_hangs_still_stops(cluster):
    with cluster.sweep(*ANGULAR, "--name=frozen") as driver:
        driver.says("no node with a CPU")
        (gateway,) = named("ray.gateway", driver.family())
        gateway.suspend()
        driver.process.terminate()
        driver.ends(130)
    assert not still_running([gateway])
