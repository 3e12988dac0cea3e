"""Signals to `coverlab solve`, and what it shows on a terminal meanwhile."""

import contextlib
import json
import os
import re
import select
import signal
import subprocess
import sys

import psutil
import pytest

from tests.commands import PATIENCE, start, still_running, wait_until
from tests.terminal import Terminal


@contextlib.contextmanager
def waiting(command, folder):
    """Waits until the method has reported all that it will, and checks that it ends too."""
    marker = folder / "pid"
    try:
        wait_until(lambda: (marker.exists() and marker.read_text()) or command.poll() is not None)
        solver = psutil.Process(int(marker.read_text()))
        yield command
        command.wait(PATIENCE)
    finally:
        command.kill()
    assert not still_running([solver])


@pytest.fixture
def words(toy, tmp_path):
    options = ["--plugin", str(toy), "--out", "a.csv"]
    return ["solve", "problem=toy", f"method.marker={tmp_path / 'pid'}", *options]


def test_the_best_placement_is_checked_printed_and_written(words, tmp_path):
    command = start(*words, "method=wait", "--json", "--plot", "a.svg", cwd=tmp_path)
    with waiting(command, tmp_path):
        command.send_signal(signal.SIGTERM)
        output, errors = command.communicate(timeout=PATIENCE)
    record = json.loads(output)
    assert (command.returncode, record["status"]) == (130, "feasible"), errors
    assert (record["objective"], record["bound"], record["metrics"]) == (1, 6, {"height": 2})
    assert record["notes"][0].startswith("Interrupted.")
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("1")
    assert (tmp_path / "a.svg").exists()


@pytest.mark.parametrize(
    ("method", "answer", "written"),
    [
        ("wait_idle", "before any placement", False),
        pytest.param("wait_proved", ": optimal", True, marks=pytest.mark.slow),
        pytest.param("wait_lying", "The evaluator refused", False, marks=pytest.mark.slow),
    ],
)
def test_the_answer_claims_only_what_holds(words, tmp_path, method, answer, written):
    with waiting(start(*words, f"method={method}", cwd=tmp_path), tmp_path) as command:
        command.send_signal(signal.SIGINT)
        output = command.communicate(timeout=PATIENCE)[0]
    assert (command.returncode, (tmp_path / "a.csv").exists()) == (130, written)
    assert answer in output


@pytest.mark.slow
def test_a_later_signal_ends_a_slow_check(words, tmp_path):
    checking = tmp_path / "checking"
    env = {"TEST_ENDLESS_EVALUATOR": str(checking)}
    with waiting(start(*words, "method=wait", cwd=tmp_path, env=env), tmp_path) as command:
        command.send_signal(signal.SIGINT)
        wait_until(checking.exists)
        evaluator = psutil.Process(command.pid).children()
        wait_until(lambda: command.send_signal(signal.SIGINT) or "again," in _said(command))
    assert (command.returncode, still_running(evaluator)) == (130, [])
    assert not (tmp_path / "a.csv").exists()


def _said(command):
    ready = select.select([command.stderr], [], [], 0.5)[0]
    return os.read(command.stderr.fileno(), 4096).decode() if ready else ""


SIGNAL_AT_EXIT = """
import ctypes, signal
library = ctypes.CDLL(None)
library["__cxa_atexit"](library["raise"], int(signal.SIGINT), None)
"""


def test_one_more_signal_as_python_exits_does_not_change_the_exit_code(words, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SIGNAL_AT_EXIT)
    command = start(*words, "method=wait", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    with waiting(command, tmp_path):
        command.send_signal(signal.SIGINT)
        output, errors = command.communicate(timeout=PATIENCE)
    assert command.returncode == 130, errors
    assert "toy, wait: feasible" in output
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("1")


@pytest.mark.parametrize("ending", ["ctrl-c", pytest.param("hang-up", marks=pytest.mark.slow)])
def test_a_terminal_shows_progress_and_its_signals_keep_the_best(words, tmp_path, ending):
    terminal = Terminal(*words, "method=wait", cwd=tmp_path)
    with terminal, waiting(terminal.command, tmp_path) as command:
        terminal.shows(r"  objective 1  bound 6  gap 83\.3%")
        terminal.shows("Ctrl-C stops and keeps the best")
        terminal.screen.clear()
        terminal.shows("Solving")
        terminal.until(lambda: len(set(re.findall(rb"\d\d:\d\d", terminal.screen))) > 1)
        if ending == "hang-up":
            terminal.hang_up()
        else:
            terminal.press_ctrl_c()
            assert terminal.exit_code() == 130
            terminal.shows(r"note: Interrupted\.")
            terminal.shows("toy, wait: feasible")
    assert (command.returncode, (tmp_path / "a.csv").exists()) == (130, True)


def test_the_function_raises_keyboard_interrupt(toy, tmp_path):
    overrides = ["problem=toy", "method=wait", f"method.marker={tmp_path / 'pid'}"]
    script = f"""
import signal, coverlab
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    coverlab.solve(*{overrides}, plugins=[{str(toy)!r}])
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    with waiting(subprocess.Popen([sys.executable, "-c", script]), tmp_path) as program:
        program.send_signal(signal.SIGINT)
    assert program.returncode == 7
