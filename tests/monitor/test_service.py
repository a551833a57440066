import socket
import subprocess
import sys
import threading
import urllib.error
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from peerwatt.agent.reporter import Report, encode_report
from peerwatt.monitor.aggregates import Aggregates
from peerwatt.monitor.child import RunningMonitor, start_monitor
from peerwatt.monitor.web import Intake, Site
from tests.browser import PHONE, chromium
from tests.monitor.support import LOCAL, get, metric, report_rounds, shown, unserved_port, writer
from tests.support import PEERWATT, peerwatt, wait_until

MARKUP = '<img src=x onerror="document.title=1">\\'


@contextmanager
def monitor_command(key, *options):
    with unserved_port(listening=False) as listen, unserved_port(listening=False) as page:
        command = [*PEERWATT, "monitor", "--listen", listen, "--page", page, "--key", str(key), *options]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        try:
            url = process.stdout.readline().split()[-1]
            public_key, address = process.stdout.readline().split()[-1].split("@")
            yield RunningMonitor(address, public_key, url, process.pid)
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0


def health(monitor):
    """Nothing while it fails, as it rightly does just after a stall."""
    with suppress(urllib.error.HTTPError):
        return get(monitor.url + "health")


def test_reports_become_metrics_and_rubbish_is_counted(tmp_path):
    with monitor_command(tmp_path / "key", "--min-reports", "3") as monitor, writer(monitor) as line:
        sound = encode_report(Report("m", 1, 1.0, 1.0, 1.0))
        for rubbish in ([b""], [b"\xc1"], [b"x" * 900], [sound, sound]):
            line.send_multipart(rubbish)
        report_rounds(monitor, "too few", [1], homes=2)
        report_rounds(monitor, MARKUP, [1, 4], homes=3)
        wait_until(lambda: (shown(monitor) or {}).get("rounds", {}).get("round") == [1, 4])
        wait_until(lambda: metric(monitor, 'peerwatt_reports_total{outcome="accepted"}') == 8)
        wait_until(lambda: metric(monitor, 'peerwatt_reports_total{outcome="rejected"}') == 4)
        families = text_string_to_metric_families(get(monitor.url + "metrics"))
        samples = [sample for family in families if family.type == "gauge" for sample in family.samples]
        assert {sample.name: sample.value for sample in samples} == {
            "peerwatt_homes_reporting": 3,
            "peerwatt_round": 4,
            "peerwatt_imbalance_kw": 0.5,
            "peerwatt_trade_change_kw": 0.062,
            "peerwatt_price_change": 1.0,
        }
        assert [sample.labels for sample in samples] == [{"market": MARKUP}] * 5
        assert "too few" not in get(monitor.url + "data?market=too+few")
        assert wait_until(lambda: health(monitor)) == "ok\n"
        for path, body, status in (("key", None, 404), ("data", b"x", 405)):
            with pytest.raises(urllib.error.HTTPError, match=str(status)):
                LOCAL.open(monitor.url + path, body)
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    with monitor_command(tmp_path / "key") as again:
        assert again.public_key == monitor.public_key


def test_a_message_too_large_to_hold_costs_a_restart_and_no_figures(tmp_path):
    with monitor_command(tmp_path / "key", "--memory-mib", "16") as monitor:
        report_rounds(monitor, "m", [1])
        wait_until(lambda: shown(monitor))
        with writer(monitor) as line:
            line.send_multipart([b"x" * 900] * 60_000)
            wait_until(lambda: metric(monitor, "peerwatt_receiver_restarts_total") >= 1)
        report_rounds(monitor, "m", [2])
        wait_until(lambda: shown(monitor)["rounds"]["round"] == [1, 2])


def test_the_page_outlasts_its_caller_s_socket():
    """The command closes that on its way out, and a thread that logs an error at exit can abort Python."""
    script = (
        "import sys\n"
        "from peerwatt.agent.transport.address import listen_on_loopback\n"
        "from peerwatt.monitor.service import serve\n"
        "page, address = listen_on_loopback()\n"
        "serve(listen_on_loopback()[0], page, bytes(32), lambda: True)\n"
        "page.close(), print(address, flush=True), sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert '"markets": []' in get(f"http://{process.stdout.readline().decode().strip()}/data")


def test_health_fails_without_a_receiver():
    statuses = []
    Site(Aggregates(), Intake())({"REQUEST_METHOD": "GET", "PATH_INFO": "/health"}, lambda *head: statuses.append(head))
    assert statuses[0][0].startswith("503")


def test_reports_are_unreadable_on_the_way():
    with start_monitor() as monitor, socket.create_server(("127.0.0.1", 0)) as tap:
        seen = bytearray()

        def copy(source, sink):
            while data := source.recv(4096):
                seen.extend(data)
                sink.sendall(data)

        tapped = RunningMonitor(f"127.0.0.1:{tap.getsockname()[1]}", monitor.public_key, monitor.url, monitor.pid)
        report_rounds(tapped, "a-telling-name", [1], homes=1)
        host, port = monitor.address.split(":")
        with tap.accept()[0] as home, socket.create_connection((host, port)) as onward:
            replies = threading.Thread(target=copy, args=(onward, home), daemon=True)
            replies.start()
            copy(home, onward)
            onward.shutdown(socket.SHUT_WR)
            replies.join()
        wait_until(lambda: metric(monitor, 'peerwatt_reports_total{outcome="accepted"}') == 1)
    assert b"CURVE" in seen
    assert b"telling" not in seen


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="reads /proc")
def test_no_process_outlives_a_killed_launcher():
    launcher = (
        "from peerwatt.monitor.child import start_monitor\n"
        "with start_monitor() as monitor: print(monitor.pid, monitor.url, flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", launcher], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        pid, url = process.stdout.readline().decode().split()
        get(url + "metrics")
        (receiver,) = (child.name for child in Path("/proc").glob("[0-9]*") if state(child.name)[1:] == [pid])
        process.kill()
    wait_until(lambda: all(state(child)[:1] in ([], ["Z"]) for child in (pid, receiver)))


def state(pid):
    """A process's state and parent."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return []


def test_bad_addresses_are_explained(tmp_path):
    arguments = ("monitor", "--key", tmp_path / "key")
    assert "is not host:port" in peerwatt(*arguments, "--listen", "7410", status=2).stderr
    with unserved_port(listening=True) as taken:
        assert "already in use" in peerwatt(*arguments, "--listen", taken, status=1).stderr


def test_the_live_page_follows_a_market_on_a_phone():
    with chromium() as browser:
        with start_monitor() as monitor:
            browser.open(monitor.url, PHONE)
            wait_until(lambda: "once 5 homes" in browser.text("#waiting"))
            report_rounds(monitor, "earlier", [1])
            wait_until(lambda: browser.text("#market") == "Market earlier")
            report_rounds(monitor, MARKUP, [1, 2, 4])
            wait_until(lambda: browser.traces("homes")[0]["y"] == [5, 5, 5])
            assert browser.text("#market") == f"Market {MARKUP}"
            assert (browser.text("#homes-now"), browser.text("#round-now")) == ("5", "4")
            assert browser.traces("imbalance_kw")[0]["y"] == [2, 1, 0.5]
            assert browser.traces("price_change")[0]["y"] == [4, None, 1]
            assert browser.axes() == {
                "imbalance_kw": ["Round", "kW", "log"],
                "trade_change_kw": ["Round", "kW", "log"],
                "price_change": ["Round", "Price per kWh", "log"],
                "homes": ["Round", "Homes", "linear"],
            }
            assert browser.value("document.images.length") == 0
            browser.find("option[value=earlier]").click()
            wait_until(lambda: browser.text("#market") == "Market earlier")
            browser.assert_sound()
        wait_until(lambda: "does not answer" in browser.text("#state"))
