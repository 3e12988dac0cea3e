"""Scratch folders in a place that other commands, users and hosts share."""

import contextlib
import os
import socket
import subprocess
import sys

import pytest

from coverlab.core.scratch import scratch_folder
from coverlab.outputs.saving import replacing

HOLD = """
import pathlib, sys
from coverlab.core.scratch import scratch_folder

with scratch_folder(pathlib.Path(sys.argv[1]), hidden=True) as folder:
    (folder / "deep/er").mkdir(parents=True)
    print(folder.name, flush=True)
    input()
"""


def holder(parent):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", HOLD, parent], **pipes)
    return process, parent / process.stdout.readline().strip()


def abandoned(parent):
    process, folder = holder(parent)
    with process:
        process.kill()
    return folder


def next_command(parent):
    with scratch_folder(parent, hidden=True):
        pass


def test_a_folder_is_kept_while_its_command_lives_and_cleared_after_a_kill(tmp_path):
    process, folder = holder(tmp_path)
    with process:
        next_command(tmp_path)
        assert (folder / "deep/er").exists()
        assert folder.stat().st_mode & 0o777 == 0o700
        process.kill()
    assert folder.exists()
    with replacing(tmp_path / "answer.csv") as scratch:
        scratch.touch()
    assert [path.name for path in tmp_path.iterdir()] == ["answer.csv"]


def test_a_folder_of_another_host_is_kept_although_its_lock_is_not_seen(tmp_path):
    folder = abandoned(tmp_path)
    (folder / ".coverlab-owner").write_text("another boot\nanother host")
    next_command(tmp_path)
    assert (folder / "deep/er").exists()


def test_a_folder_from_before_a_restart_is_cleared_from_a_local_disk(tmp_path):
    if not os.major(tmp_path.stat().st_dev):
        pytest.skip("the temporary folder is not on a disk")
    folder = abandoned(tmp_path)
    (folder / ".coverlab-owner").write_text(f"another boot\n{socket.gethostname()}")
    next_command(tmp_path)
    assert not folder.exists()


@pytest.mark.skipif(os.getuid() != 0, reason="it needs root")
def test_a_folder_of_another_user_is_kept(tmp_path):
    folder = abandoned(tmp_path)
    os.chown(folder, 12345, 12345)
    next_command(tmp_path)
    assert (folder / "deep/er").exists()


def test_neither_a_link_nor_a_folder_of_the_same_name_is_taken_for_ours(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / ".coverlab-link").symlink_to(abandoned(tmp_path / "elsewhere"))
    (tmp_path / ".coverlab-notes/deep/er").mkdir(parents=True)
    next_command(tmp_path)
    assert len(list(tmp_path.glob(".coverlab-*/deep/er"))) == 2


@pytest.mark.parametrize("holder_locks", [True, False])
def test_a_live_folder_stays_where_flock_does_nothing(tmp_path, monkeypatch, holder_locks):
    with contextlib.ExitStack() as stack:
        if not holder_locks:
            monkeypatch.setattr("fcntl.flock", lambda *_: None)
        folder = stack.enter_context(scratch_folder(tmp_path, hidden=True))
        monkeypatch.undo()
        if holder_locks:
            monkeypatch.setattr("fcntl.flock", lambda *_: None)
        next_command(tmp_path)
        assert folder.is_dir()
