"""Who may use the page's server. Its cluster is a port of ours that refuses connections."""

import socket
import stat
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import urllib3
import yaml
from playwright.sync_api import expect

from tests.support.browser import COMMAND, chromium, served
from tests.support.waiting import until

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ui")


@pytest.fixture(scope="module")
def ui(folder):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        config = {
            "current-context": "down",
            "contexts": [{"name": "down", "context": {"cluster": "down", "user": "me"}}],
            "clusters": [{"name": "down", "cluster": {"server": f"http://127.0.0.1:{closed.getsockname()[1]}"}}],
            "users": [{"name": "me", "user": {"token": "none"}}],
        }
        (folder / "config").write_text(yaml.safe_dump(config))
        (folder / "browser").write_text(f'#!/bin/sh\nprintf %s "$*" > {folder}/new; mv {folder}/new {folder}/opened\n')
        (folder / "browser").chmod(0o755)
        with served(folder / "config", browser=folder / "browser") as ui:
            yield ui


@pytest.fixture(scope="module")
def context():
    with chromium() as browser:
        yield browser.new_context()


def post(ui, headers, body='{"run": "a"}'):
    headers = JSON | {"Authorization": f"Bearer {ui.secret}"} | headers
    return urllib3.request("POST", f"{ui.origin}/api/cancel", body=body, headers=headers, retries=False)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 503),
        ({"Authorization": ""}, 401),
        ({"Authorization": "Bearer é"}, 401),
        ({"Host": "elsewhere.test"}, 421),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://elsewhere.test"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_only_the_pages_own_request_gets_as_far_as_the_cluster(ui, headers, status):
    assert post(ui, headers).status == status


@pytest.mark.parametrize("body", ["", "[]", '{"run": 1}', '{"nonsense": 1}', '{"run": "../a"}', '{"ns": "A/b"}'])
def test_a_bad_request_is_refused(ui, body):
    assert post(ui, {}, body).json()["kind"] == "refused"


def test_a_taken_port_is_named(ui, folder):
    command = [*COMMAND, "--kubeconfig", folder / "config", "--port", ui.origin.rpartition(":")[2]]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "change --port" in done.stderr


def test_the_browser_gets_the_secret_from_a_private_file(ui, folder, context):
    until((folder / "opened").exists, "the browser to be called")
    argument = (folder / "opened").read_text()
    assert ui.secret not in argument
    assert stat.S_IMODE(Path(argument.removeprefix("file://")).parent.stat().st_mode) == 0o700
    page = context.new_page()
    page.goto(ui.origin)
    expect(page.get_by_role("alert")).to_contain_text("This page is locked")
    page.goto(argument)
    expect(page.get_by_role("alert")).to_contain_text("The cluster did not answer")
    assert not context.cookies()


def test_another_site_in_the_same_browser_can_neither_read_nor_act_nor_frame(ui, context, tmp_path):
    own, other = context.new_page(), context.new_page()
    own.goto(ui.link)
    expect(own.get_by_role("heading", name="Runs")).to_be_visible()
    (tmp_path / "index.html").write_text(
        f'<iframe src="{ui.origin}/"></iframe>'
        f'<form method="post" enctype="text/plain" action="{ui.origin}/api/cancel"><button>Send</button></form>'
    )
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as site:
        threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
        other.goto(f"http://127.0.0.1:{site.server_port}/")
        site.shutdown()
    assert other.frames[1].url.startswith("chrome-error:")
    attempt = "([url, options]) => fetch(url, options).then(() => 'answered', () => 'blocked')"
    # Not even with the secret.
    for options in ({}, {"mode": "no-cors"}, {"headers": {"Authorization": f"Bearer {ui.secret}"}}):
        assert other.evaluate(attempt, [f"{ui.origin}/api/settings", options]) == "blocked"
    with other.expect_response(f"{ui.origin}/api/cancel") as sent:
        other.get_by_role("button").click()
    assert sent.value.status == 403
