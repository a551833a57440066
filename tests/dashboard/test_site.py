"""The routes, and the page in Chromium behind a proxy that strips a prefix."""

import csv
import json
import threading
from contextlib import contextmanager
from wsgiref.util import setup_testing_defaults

import pytest
from waitress.server import create_server

from peerwatt.dashboard.view import View
from peerwatt.dashboard.web import Site
from tests.browser import DESKTOP, PHONE, chromium
from tests.dashboard.lived import NOON, running
from tests.support import wait_until

PREFIX = "/api/ingress/k3y"
MARKUP = "<img src=x onerror=alert(1)></script>\"'{{7*7}}" + "w" * 80


def ask(state, query="", **request):
    request, statuses = {"QUERY_STRING": query} | request, []
    setup_testing_defaults(request)
    body = b"".join(Site(View(state, lambda: NOON))(request, lambda status, _: statuses.append(int(status[:3]))))
    return statuses[0], body.decode()


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"HTTP_HOST": "192.168.1.5:8760"}, 200),
        ({"HTTP_HOST": "[::1]:8760"}, 200),
        ({"HTTP_HOST": "raspberrypi.local"}, 200),
        ({"HTTP_HOST": "rebound.example.org"}, 403),
        ({"HTTP_HOST": "127.0.0.1.example.org"}, 403),
        ({"REQUEST_METHOD": "POST"}, 405),
        ({"PATH_INFO": "/kept/prefix/"}, 200),
        ({"PATH_INFO": "/state/store.sqlite"}, 404),
        ({"QUERY_STRING": "day=2001-01-01"}, 200),
        ({"QUERY_STRING": "day=soon"}, 400),
        ({"QUERY_STRING": "statement=csv"}, 400),
        ({"QUERY_STRING": "statement=pdf&month=2026-06"}, 400),
        ({"QUERY_STRING": "statement=json&month=9999-12"}, 400),
    ],
)
def test_requests_are_answered_or_refused(lived, request_, status):
    assert ask(lived, **request_)[0] == status


def test_the_statement_holds_the_month_and_keeps_the_saving_from_the_organiser(lived, tmp_path):
    for form in ("csv", "delivered-csv"):
        rows = list(csv.DictReader(ask(lived, f"statement={form}&month=2026-06")[1].splitlines()))
        assert {(row["peer"], row["time"][:10]) for row in rows} == {("elm", "2026-06-30")}
    own, public = (json.loads(ask(lived, f"statement={it}&month=2026-06")[1]) for it in ("json", "for-organiser"))
    assert own.pop("saving")["saving"] > 0 and own == public
    assert ask(tmp_path, "statement=csv&month=2026-06")[0] == 503


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


@contextmanager
def proxied(state):
    """Yields the origin, and a list. The dashboard is down while that has an item."""
    site, outage = Site(View(state, lambda: NOON)), []

    def proxy(request, start_response):
        path = request["PATH_INFO"]
        if path.startswith(PREFIX) and not outage:
            return site(request | {"PATH_INFO": path.removeprefix(PREFIX)}, start_response)
        start_response("200 OK" if path == "/" else "502 Bad Gateway", [("Content-Type", "text/html")])
        return [f'<link rel="icon" href="data:,"><iframe src="{PREFIX}/"></iframe>'.encode()]

    server = create_server(proxy, host="127.0.0.1", port=0, threads=1)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.effective_port}", outage
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: server.asyncore.close_all(server._map))
        thread.join()


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_the_page_fits_and_users_text_stays_text(browser, state, width):
    status = {
        "home": MARKUP,
        "peers": [{"id": MARKUP, "link": MARKUP}],
        "problems": [{"what": f"`{MARKUP}`", "cure": MARKUP + "\ud800"}],
        "next_market": {"opens": MARKUP},
    }
    with running(state, **status), proxied(state) as (origin, _):
        browser.open(f"{origin}{PREFIX}/", width)
        browser.value("document.querySelectorAll('details').forEach((it) => it.open = true)")
        browser.assert_sound()
        for selector in ("h1", "#agent", "#problems code", "#problems p", "#peers"):
            assert MARKUP in browser.text(selector)
        assert browser.value("document.images.length + performance.getEntriesByType('resource').length") == 0
        assert browser.value("document.querySelector('#power path.metered').getBoundingClientRect().width") > 200


def test_links_and_downloads_stay_under_the_prefix(browser, state, tmp_path):
    browser.driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    with proxied(state) as (origin, _):
        browser.open(origin)
        assert browser.value("frames[0].document.querySelector('h1').textContent") == "oak"
        browser.open(origin + PREFIX, PHONE)
        browser.find("#earlier").click()
        wait_until(lambda: browser.value("document.querySelector('#month h2')?.textContent") == "June 2026")
        assert browser.text("#day h2") == "Yesterday"
        browser.find("#get-json").click()
        wait_until((tmp_path / "statement-2026-06.json").exists)
        browser.assert_sound()
    assert json.loads((tmp_path / "statement-2026-06.json").read_text())["to"] == "2026-06-30"


def test_the_page_refreshes_in_place_and_says_when_it_cannot(browser, state):
    def refresh():
        browser.value("document.dispatchEvent(new Event('visibilitychange'))")

    with proxied(state) as (origin, outage):
        with running(state):
            browser.open(f"{origin}{PREFIX}/")
            assert "no problems" in browser.text("#agent")
        browser.find("#day-summary").click()
        refresh()
        wait_until(lambda: browser.value("!!document.querySelector('.pill.stopped')"))
        assert browser.find("#slots").is_displayed() and not browser.find("#offline").is_displayed()
        outage.append(True)
        refresh()
        wait_until(browser.find("#offline").is_displayed)
