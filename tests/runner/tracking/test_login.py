"""One `coverlab ui`, as its user, other users and other pages in the same browser meet it."""

import http.server
import os
import pty
import re
import shutil
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import psutil
import pytest
import requests

from coverlab.runner.store import Store
from coverlab.runner.tracking.destination import MirrorLock
from tests.commands import COVERLAB, PATIENCE, coverlab, environment, start, wait_until
from tests.runner.report.stores import made, store_of
from tests.runner.tracking.browser import chromium, click, text_at, until
from tests.runner.tracking.databases import contents, mirrored_runs

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("login")]
SEARCH = "/ajax-api/2.0/mlflow/experiments/search?max_results=9"


@pytest.fixture(scope="module")
def ui(healthy, tmp_path_factory):
    """On a terminal and a desktop, whose browser only writes down its command line."""
    folder = tmp_path_factory.mktemp("login")
    store, temp = Store(shutil.copytree(healthy.path, folder / "store")), folder / "temp"
    temp.mkdir()
    (folder / "browser").write_text(f'#!/bin/sh\necho "$@" > {folder}/opened\n')
    (folder / "browser").chmod(0o700)
    env = {"TMPDIR": str(temp)}
    desktop = environment(env | {"DISPLAY": ":none", "BROWSER": str(folder / "browser")})
    screen, terminal = pty.openpty()
    command = [*COVERLAB, "ui", "trial", "--store", store.path]
    with (
        subprocess.Popen(command, env=desktop, stdout=terminal, stderr=subprocess.PIPE) as process,
        os.fdopen(screen) as printed,
    ):
        os.close(terminal)
        try:
            url = printed.readline().split()[-1]
            address, token = re.match(r"(.*)/\?token=(\w+)$", url).groups()
            opened = wait_until(lambda: contents(folder).get(folder / "opened")).decode().strip()
            yield SimpleNamespace(**locals())
        finally:
            process.terminate()
            said = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, said, list(temp.iterdir())) == (130, b"Starting MLflow...\n", [])


@pytest.fixture
def web():
    with requests.Session() as session:
        session.trust_env = False
        yield session


def log_in(ui, web):
    """The address under which the cookie holds."""
    web.get(ui.url)
    (cookie,) = web.cookies
    return ui.address + cookie.path


def test_no_route_answers_without_the_token(ui, web):
    from mlflow.server import app

    routes = {(m, rule.rule) for rule in app.url_map.iter_rules() for m in rule.methods}
    routes |= {("POST", "/v1/traces"), ("GET", "/ajax-api/3.0/mlflow/assistant/config")}
    assert {("POST", "/graphql"), ("GET", "/get-artifact"), ("GET", "/")} <= routes
    answers = {web.request(method, ui.address + path).status_code for method, path in routes}
    assert answers == {401}
    for header in ("Bearer ", f"Bearer {ui.token[:-1]}", "Basic é", "Basic Og==", "Basic /w=="):
        assert web.get(ui.address + SEARCH, headers={"Authorization": header}).status_code == 401
    assert web.get(ui.address + SEARCH, headers={"Authorization": f"Bearer {ui.token}"}).ok


def test_the_cookie_is_needed_and_counts_only_from_mlflows_own_pages(ui, web):
    search = log_in(ui, web) + SEARCH
    assert web.get(search, headers={"Origin": ui.address, "Sec-Fetch-Site": "same-origin"}).ok
    for foreign in ({"Origin": "http://127.0.0.1:1"}, {"Sec-Fetch-Site": "same-site"}):
        assert web.get(search, headers=foreign).status_code == 401
    web.cookies.clear()
    assert web.get(search).status_code == 401


def test_other_users_can_read_the_token_nowhere_and_find_no_other_port(ui):
    server = psutil.Process(ui.process.pid)
    family = [server, *server.children(recursive=True)]
    assert ui.token not in str([ui.opened, *(each.cmdline() for each in family)])
    ports = [c.laddr for each in family for c in each.net_connections() if c.status == "LISTEN"]
    assert [f"http://{ip}:{port}" for ip, port in ports] == [ui.address]
    holders = {path for path, data in contents(ui.folder).items() if ui.token.encode() in data}
    (private,) = {path.parent for path in holders}
    assert (private.parent, private.stat().st_mode & 0o777) == (ui.temp, 0o700)


def test_a_browser_logs_in_and_gives_another_port_nothing(ui, tmp_path):
    heard = []

    class Neighbour(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            heard.append(str(self.headers))
            self.send_error(404)

    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Neighbour) as neighbour,
        chromium(tmp_path) as browser,
    ):
        threading.Thread(target=neighbour.serve_forever, daemon=True).start()
        browser.get(ui.address)
        browser.find_element("name", "token").send_keys("wrong")
        click(browser, "//button")
        assert text_at(browser, "//p[contains(., 'The token is wrong')]")

        browser.get(ui.opened)
        assert text_at(browser, "//span[.='3 matching runs']")
        assert ui.token not in browser.current_url
        home = browser.current_url.partition("#")[0]
        browser.execute_script(f"location = 'http://127.0.0.1:{neighbour.server_port}/'")
        wait_until(lambda: heard)
        assert "Cookie" not in heard[0]
        assert home.split("/")[3] not in heard[0]

        browser.get(ui.address)
        until(browser, lambda page: page.current_url.startswith(home))
        neighbour.shutdown()


def test_reproduce_takes_the_url_or_its_users_bare_address_and_explains_a_refusal(ui, tmp_path):
    def reproduce(uri, code=0, **env):
        run_id = ui.store.listing("trial").run_ids[0]
        done = coverlab(
            "reproduce", run_id, "--tracking-uri", uri, cwd=tmp_path, env=env, code=code
        )
        return done.stdout + done.stderr

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        elsewhere = {"MLFLOW_TRACKING_USERNAME": "me", "MLFLOW_TRACKING_PASSWORD": "for work"}
        elsewhere |= {"http_proxy": f"http://127.0.0.1:{closed.getsockname()[1]}", "no_proxy": ""}
        assert ": reproduced" in reproduce(ui.url, **elsewhere)
    assert ": reproduced" in reproduce(ui.address.replace("127.0.0.1", "localhost"), **ui.env)
    assert "needs a token. Give the whole URL" in reproduce(ui.address, 1)
    refusal = reproduce(ui.url.replace("token=", "token=0"), 1, **ui.env)
    assert ("token is wrong" in refusal, ui.token in refusal) == (True, False)


def test_sync_sends_runs_to_it_and_takes_the_token_off_its_command_line(ui, tmp_path):
    store = store_of(tmp_path / "store", [made("a")], name="sent")
    with MirrorLock(ui.store):  # which the server waits for, as for a sweep on another host
        sync = start("sync", "--store", store.path, f"--tracking-uri={ui.url}")
        process = psutil.Process(sync.pid)
        (mirror,) = wait_until(lambda: [c for c in process.children() if c.net_connections()])
        assert ui.token not in str([process.cmdline(), mirror.cmdline()])
        assert "sent" not in mirrored_runs(ui.store.path / "mlflow.db")
    said, errors = sync.communicate(timeout=PATIENCE)
    assert ("1 run written" in said, errors) == (True, "")
    assert mirrored_runs(ui.store.path / "mlflow.db")["sent"] == 1
    assert not any(ui.token.encode() in data for data in contents(tmp_path).values())


def test_through_a_tunnel_files_are_read_from_the_server_and_none_is_written_beside_it(
    ui, tmp_path
):
    def without_the_servers_disk(*arguments):
        hide = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"']
        command = [*hide, ui.store.path, *COVERLAB, *arguments, "--tracking-uri", ui.url]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    if sys.platform != "linux" or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("namespaces are not allowed")
    assert "2 reproduced" in without_the_servers_disk("reproduce", "trial").stdout
    store_of(tmp_path / "results", [made("a")], name="from afar")
    assert "this machine does not share" in without_the_servers_disk("sync").stderr
    assert "from afar" not in mirrored_runs(ui.store.path / "mlflow.db")
