"""A signal ends a command with 130, wherever it lands."""

import itertools
import os
import signal
import subprocess

import psutil
import pytest

from coverlab import load_results
from coverlab.runner.store import Store
from tests.commands import COVERLAB, PATIENCE, coverlab, still_running, wait_until
from tests.runner.tracking.databases import AWKWARD, mirrored_runs

PLUGIN = """
import ctypes, os, signal, time

def interrupt():
    signal.raise_signal(signal.SIGINT)

class Finaliser:
    def __del__(self):
        interrupt()

def in_a_finaliser():
    Finaliser()
    time.sleep(20)
    os._exit(0)

def in_generated_code():  # as of a dataclass, after which Python would kill itself at the exit
    exec("interrupt()")

def in_native_code_whose_destructor_then_crashes():
    library = ctypes.CDLL(None)
    library["__cxa_atexit"](library.abort, None, None)
    interrupt()

def turned_into_another_error():
    try:
        interrupt()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None
"""


@pytest.mark.parametrize(
    "place",
    [
        "in_a_finaliser",
        "in_generated_code",
        "in_native_code_whose_destructor_then_crashes",
        "turned_into_another_error",
    ],
)
def test_an_interrupt_in_an_awkward_place(tmp_path, place):
    (tmp_path / "plugin.py").write_text(f"{PLUGIN}\n{place}()\n")
    coverlab("list", "--plugin", tmp_path / "plugin.py", code=130)


@pytest.mark.slow
def test_no_signal_in_the_first_ten_seconds_leaves_a_broken_mirror(tmp_path):
    from coverlab.runner.tracking.database import find_damage

    sweep = [*COVERLAB, "run", "problem=angular", "method=greedy", "seed=range(3000)"]
    everyone = []
    numbers = itertools.cycle([signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
    for moment, number in zip([1, 2, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8, 10], numbers, strict=False):
        store = tmp_path / str(moment) / AWKWARD
        command = [*sweep, "--workers=1", "--store", store]
        with subprocess.Popen(command, stderr=subprocess.PIPE, process_group=0) as driver:
            try:
                with pytest.raises(subprocess.TimeoutExpired):
                    driver.communicate(timeout=moment)
                if moment == 10:  # `sync` needs a run to mirror, however busy the machine is
                    wait_until(Store(store).run_ids)
                family = psutil.Process(driver.pid).children(recursive=True)
                os.killpg(driver.pid, number)  # as a terminal does
                said = driver.communicate(timeout=PATIENCE)[1]
            finally:
                driver.kill()
        assert driver.returncode == (-number if number == signal.SIGKILL else 130), (moment, said)
        database = store / "mlflow.db"
        assert not database.exists() or find_damage(database, lambda: None) is None, moment
        everyone += family

    assert "note:" not in coverlab("sync", "--store", store).stderr
    assert mirrored_runs(database) == {"angular": len(load_results(store))}
    wait_until(lambda: not still_running(everyone))
