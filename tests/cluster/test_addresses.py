"""Mistakes that are found before Ray is started."""

import socket

import pytest

from coverlab.core.errors import InputError
from coverlab.runner.execution.ray.startup import check_address
from tests.cluster.rig import NODE, Program


@pytest.mark.parametrize(
    "address",
    ["", "localhost", ":6379", "localhost:x", "localhost:70000", "ray://localhost:1", "a..b:1"],
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="as HOST:PORT"):
        check_address(address)


def test_an_address_at_which_nothing_listens_is_refused():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Ray head answers"):
            check_address(f"127.0.0.1:{ours.getsockname()[1]}")


def test_a_token_file_must_hold_something(tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    with pytest.raises(InputError, match=r"cannot read .*token"):
        check_address("auto")
    (tmp_path / "token").write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        check_address("auto")


@pytest.mark.parametrize(
    ("option", "mend"),
    [("--head", "needs --node-ip-address"), ("--address=localhost", "HOST:PORT")],
)
def test_a_node_names_what_it_lacks(tmp_path, option, mend):
    with Program([*NODE, option], tmp_path / "log") as node:
        assert mend in node.ends(2).splitlines()[-1]
