"""Ray that hangs or dies while a sweep starts or joins it."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from coverlab.runner.execution.ray.startup import short_folder
from tests.cluster.rig import Program
from tests.commands import COVERLAB, ask_each, named, still_running


@contextlib.contextmanager
def sweep(folder, toy, *options, **env):
    """Checks at its end that Ray's files are gone."""
    command = [*COVERLAB, "run", "problem=toy", "--plugin", toy, *options]
    with short_folder() as temporary:
        with Program(command, folder / "log", env | {"TMPDIR": temporary}) as driver:
            yield driver
        assert not list(temporary.glob("cl-*"))


def freeze_ray(driver):
    gateways = named("ray.gateway", driver.family())
    frozen = []
    with contextlib.suppress(psutil.Error):
        for process in [*gateways, *(c for g in gateways for c in g.children(recursive=True))]:
            process.suspend()
            frozen.append(process)
    return frozen


def test_the_gateway_imports_nothing_that_knows_what_a_run_is():
    script = "import sys, coverlab.runner.execution.ray.gateway; exit('pydantic' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_private_cluster_starts_no_python_service(tmp_path, toy):
    with sweep(tmp_path, toy, "method=wait", "method.seconds=60") as driver:
        driver.until(lambda: named("solver.child", driver.family()))
        (gateway,) = named("ray.gateway", driver.family())
        commands = ask_each(gateway.children(recursive=True), psutil.Process.cmdline).values()
        driver.process.send_signal(signal.SIGINT)
        driver.ends(130)
    programs = [Path(command[0]).name for command in commands if command]
    assert {"gcs_server", "raylet"} <= set(programs)
    assert sum(program.startswith("python") for program in programs) == 1  # the solver's
    assert not [program for program in programs if "Agent" in program]


@pytest.mark.slow
def test_rays_files_are_private_and_the_next_sweep_clears_them_after_a_kill(tmp_path, toy):
    command = [*COVERLAB, "run", "problem=toy", "--plugin", toy]
    with short_folder() as shared:
        env = {"TMPDIR": shared}
        with Program([*command, "method=loop"], tmp_path / "log", env) as killed:
            (solver,) = killed.until(lambda: named("solver.child", killed.family()))
            (home,) = {path.parents[3] for path in shared.glob("*/*/session_2*/sockets/raylet")}
            assert solver.environ()["HOME"] == str(home)
            (gateway,) = named("ray.gateway", killed.family())
            assert os.getpgid(solver.ppid()) == gateway.pid, "so that no worker outlives it"
            assert home.stat().st_mode & 0o777 == 0o700
        assert home.exists()
        with Program(command, tmp_path / "log", env) as driver:
            driver.ends()
        assert not list(shared.glob("cl-*"))


def test_ctrl_c_ends_a_start_that_hangs(tmp_path, toy):
    with sweep(tmp_path, toy) as driver:
        driver.until(lambda: named("gcs_server", driver.family()))
        frozen = freeze_ray(driver)
        driver.process.send_signal(signal.SIGINT)
        assert "0 of 1 run" in driver.ends(130)
    assert len(frozen) > 1
    assert not still_running(frozen)


@pytest.mark.slow
def test_a_start_that_dies_is_tried_again(tmp_path, toy):
    with sweep(tmp_path, toy) as driver:
        driver.until(lambda: named("raylet/raylet", driver.family()))
        frozen = freeze_ray(driver)
        frozen[0].kill()
        assert "Trying again" in driver.ends()
    assert not still_running(frozen)


@pytest.mark.slow
def test_a_start_that_always_hangs_ends_with_a_clear_error(tmp_path, toy):
    frozen = set()
    with sweep(tmp_path, toy, COVERLAB_WAIT_FOR_RAY=1) as driver:
        driver.until(lambda: frozen.update(freeze_ray(driver)) or "error:" in driver.output())
        said = driver.ends(1)
    assert all(fact in said.splitlines()[-1] for fact in ("did not start", "1 s", "3 times"))
    assert not still_running(frozen)


@pytest.mark.slow
def test_joining_a_head_that_never_answers_ends_with_a_clear_error(tmp_path, toy):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        env = {"COVERLAB_WAIT_FOR_RAY": 1, "RAY_AUTH_TOKEN": "f" * 64}
        with sweep(tmp_path, toy, "--address", address, **env) as driver:
            error = driver.ends(1).splitlines()[-1]
    assert all(fact in error for fact in ("error:", address, "no answer"))
