"""Real gateways, each in its own network namespace, from the market to the statement."""

import contextlib
import csv
import io
import shutil
import signal
import subprocess
import time
import uuid

import pytest

from tests.delivery import gateway_process
from tests.gateway.reading import ask, invoke
from tests.gateway.street import DAY_AHEAD, TERMS, at, describe_home
from tests.processes.live_street import FORKS
from tests.support import require, wait_until

HOSTS = {name: f"10.78.0.{number}" for number, name in enumerate(("organiser", "roof", "flat", "shop"), 1)}


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def shift_s():
    return FORKS.RawValue("d")


@pytest.fixture
def start(tmp_path, shift_s):
    """Starts a command on a host. The organiser's has the switch."""
    spaces = {name: f"peerwatt-{uuid.uuid4().hex[:8]}" for name in HOSTS}
    with contextlib.ExitStack() as undo:
        for name, space in spaces.items():
            made = shutil.which("ip") and subprocess.run(["ip", "netns", "add", space]).returncode == 0
            require(made, "root and iproute2, to make network namespaces")
            undo.callback(ip, "netns", "delete", space)
            if name == "organiser":
                ip("-n", space, "link", "add", "cable", "type", "bridge")
            else:
                ip("-n", space, "link", "add", "cable", "type", "veth", "peer", name, "netns", spaces["organiser"])
                ip("-n", spaces["organiser"], "link", "set", name, "master", "cable", "up")
            ip("-n", space, "address", "add", f"{HOSTS[name]}/24", "dev", "cable")
            ip("-n", space, "link", "set", "cable", "up")

        def run(name, command="agent", *options, fault=None):
            arguments = [command, tmp_path / name, *options], spaces[name], shift_s, tmp_path / f"{name}.log", fault
            process = FORKS.Process(target=gateway_process.run, args=arguments, daemon=True)
            process.start()
            undo.callback(process.join)
            undo.callback(process.kill)
            return process

        yield run


def send_readings(home, name, from_ten_kw):
    """As an operator would: the whole day in kWh, with a blank for a gap."""
    lines = ["time,import kWh,export kWh"]
    for hour, kw in enumerate([0] * 10 + from_ten_kw + [0] * 10):
        lines.append(f"2026-06-02 {hour:02}:00," + ("," if kw is None else f"{max(kw, 0)},{max(-kw, 0)}"))
    (home / "readings").mkdir(exist_ok=True)
    (home / "readings" / name).write_text("\n".join(lines) + "\n")


def test_gateways_killed_while_they_deliver_end_with_the_same_statements(tmp_path, start, shift_s):
    organiser, address, day = tmp_path / "organiser", f"{HOSTS['organiser']}:7400", "2026-06-02"
    invoke("organise", "init", organiser, "--address", address)
    terms = TERMS.replace("slot_minutes = 15", "slot_minutes = 60").replace("patience_s = 600", "patience_s = 30")
    (organiser / "market.toml").write_text(f'{terms}{DAY_AHEAD}\ncurrency = "ct"\n[sharing]\n')
    forecasts = {"roof": {"pv_kw": 4}, "flat": {"load_kw": 2}, "shop": {"load_kw": 1, "buy": "26\nshared_charge = 2"}}
    for name, forecast in forecasts.items():
        contact = (organiser / "contact.txt").read_text().strip()
        line = invoke("init", tmp_path / name, "--bootstrap", contact, "--address", f"{HOSTS[name]}:7401").stdout
        assert invoke("organise", "admit", organiser, line).exit_code == 0
        describe_home(tmp_path / name, **forecast)

    shift_s.value = at("2026-06-01T17:45:05+02:00") - time.time()
    start("organiser", "bootstrap", "--listen", address)
    faults = {"roof": ("after", 2), "flat": ("before", 2), "shop": ("after", 4)}
    gateways = {name: start(name, fault=fault) for name, fault in faults.items()}
    wait_until(lambda: all((tmp_path / name / "results" / day / "result.json").exists() for name in gateways))

    shift_s.value = at("2026-06-16T09:00:00+02:00") - time.time()
    send_readings(tmp_path / "roof", "june.csv", [-1.5, -5, -4, -2])
    send_readings(tmp_path / "flat", "june.csv", [2, 1, 5, -1])
    send_readings(tmp_path / "shop", "june.csv", [1, 3, 3, None])
    for name, gateway in gateways.items():
        gateway.join(120)
        assert gateway.exitcode == -signal.SIGKILL
        start(name)

    def statements(open_slots):
        time.sleep(0.5)
        found = {name: ask("statement", tmp_path / name, "--from", day, "--to", day) for name in gateways}
        counts = {sum(slot["final"] for slot in content["readings"]) for content in found.values()}
        return found if counts == {24 - open_slots} else None

    wait_until(lambda: statements(open_slots=1))
    send_readings(tmp_path / "shop", "june-mended.csv", [1.25, 3, 3, 4])
    final = wait_until(lambda: statements(open_slots=0))

    contracts = csv.DictReader(io.StringIO(invoke("statement", tmp_path / "roof", "--csv").stdout))
    agreed = {(it["peer"], int(it["time"][11:13])): (float(it["export_kw"]), float(it["price"])) for it in contracts}
    kw = {peer: [agreed[peer, hour][0] for hour in range(10, 14)] for peer in ("flat", "shop")}
    assert kw == {"flat": pytest.approx([2] * 4, abs=0.02), "shop": pytest.approx([1] * 4, abs=0.02)}
    # At 10 the roof has half of what it sold. At 11 the flat takes half, and the shop fills up from the rest.
    # At 12 the spare 1 kW goes 3 : 2. At 13 the shop gets its scaled third, the roof's rest and the flat's export.
    kept = {"flat": [1, 1, 2, 0], "shop": [0.5, 1, 1, 2 / 3]}
    paid = {peer: sum(kw * agreed[peer, hour][1] for hour, kw in enumerate(kept[peer], 10)) for peer in kept}
    to_flat, to_shop = (10 + 30) / 2, (10 + 26 - 2) / 2
    expected = {
        ("roof", "flat"): (4 + 0.6, paid["flat"] + 0.6 * to_flat),
        ("roof", "shop"): (19 / 6 + 2.4 + 4 / 3, paid["shop"] + (2.4 + 4 / 3) * to_shop),
        ("flat", "shop"): (1, to_shop),
    }
    owed = {(name, row["peer"]): row for name in final for row in final[name]["delivered"]["peers"]}
    savings = dict.fromkeys(final, 0)
    for (seller, buyer), (kwh, money) in expected.items():
        sold, bought = owed[seller, buyer], owed[buyer, seller]
        assert [sold["sold_kwh"], sold["received"], sold["fees"]] == pytest.approx([kwh, money, 0.5 * kwh], rel=5e-3)
        assert [sold["sold_kwh"], sold["received"]] == [bought["bought_kwh"], bought["paid"]]
        rows = [row for row in final[buyer]["deliveries"] if row["peer"] == seller]
        mirrored = [row | {"peer": buyer, "export_kw": -row["export_kw"]} for row in rows]
        assert mirrored == [row for row in final[seller]["deliveries"] if row["peer"] == buyer]
        savings[seller] += money - (10 + 0.5) * kwh
        savings[buyer] += ({"flat": 30, "shop": 26 - 2}[buyer] - 0.5) * kwh - money
    assert {name: final[name]["saving"]["realised"] for name in final} == pytest.approx(savings, rel=5e-3)
    assert [slot["corrected_kw"] for slot in final["shop"]["readings"] if slot["corrected_kw"]] == [1.25]

    (sent := tmp_path / "sent").mkdir()
    for name in final:
        period = "--from", day, "--to", day
        (sent / f"{name}.json").write_text(invoke("statement", tmp_path / name, *period, "--for-organiser").stdout)
    closing = invoke("organise", "close", organiser, sent, "--out", tmp_path / "closed")
    assert closing.exit_code == 0, closing.output
