import logging
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

import pytest

from peerwatt.agent.gateway import logs, startup
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.keys import read_keys
from peerwatt.agent.readers.home import read_home
from peerwatt.cli import agent
from peerwatt.errors import InputError, PeerwattError
from peerwatt.limits import MAX_PEERS
from tests.gateway.reading import invoke
from tests.support import ROOT, make_terms, require

CONTACT = "ab" * 32 + "@127.0.0.1:7400"


@pytest.fixture(autouse=True)
def keep_logging(monkeypatch):
    monkeypatch.setattr(agent, "start_logging", lambda level: None)


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """What `peerwatt agent` would run with."""

    def settings(file, *flags, encoding="utf-8", **environment):
        taken = []
        monkeypatch.setattr(startup, "run_agent", taken.append)
        (tmp_path / "agent.toml").write_text(file, encoding)
        assert invoke("agent", tmp_path, *flags, **environment).exit_code == 0
        return taken[0]

    return settings


def test_init_prints_the_member_line_and_never_replaces_a_file(tmp_path):
    home = tmp_path / "oak"
    done = invoke("init", home, "--bootstrap", CONTACT, "--address", "oak.example.org:7401")
    keys = read_keys(home / "home.key")
    assert done.stdout == f"oak,{keys.public},oak.example.org:7401\n"
    assert keys.secret.hex() not in done.output
    assert (home / "home.key").stat().st_mode & 0o777 == 0o600

    (home / "series.csv").write_text("mine")
    before = {path: path.read_bytes() for path in home.iterdir()}
    again = invoke("init", home, "--id", "elm", "--address", "oak.example.org:7500")
    assert again.stdout == f"elm,{keys.public},oak.example.org:7500\n"
    assert 'Set listen = "*:7500"' in again.stderr
    assert {path: path.read_bytes() for path in home.iterdir()} == before


def test_the_samples_work_on_any_day_as_written_and_with_every_table_in_use(tmp_path, settings):
    invoke("init", tmp_path, "--id", "oak")
    terms = make_terms(100, slot_minutes=15, timezone="Europe/Berlin", start=datetime(2031, 10, 25, 22, tzinfo=UTC))
    assert read_home(tmp_path, terms, "oak").pv_kw.max() == 3

    def uncommented(name):
        return re.sub(r"(?m)^# (?=\[|\w+ = )", "", (tmp_path / name).read_text())

    (tmp_path / "home.toml").write_text(uncommented("home.toml"))
    home = read_home(tmp_path, terms, "oak")
    assert (home.battery.capacity_kwh, home.ev.capacity_kwh, home.flexible.min_factor) == (10, 60, 0.8)
    assert settings(uncommented("agent.toml")).soc_unit == "percent"


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--id", "=cmd"], "cannot be a home's id"),
        (["--address", "0.0.0.0:7401"], "no peer can dial"),
        (["--address", "oak.example.org"], "is not host:port"),
        (["--bootstrap", "example.org:7400"], "KEY@host:port"),
    ],
)
def test_init_writes_nothing_for_a_bad_option(tmp_path, options, cure):
    with pytest.raises(InputError, match=cure):
        invoke("init", tmp_path / "oak", *options)
    assert not (tmp_path / "oak").exists()


def test_a_flag_wins_over_a_variable_and_a_variable_over_the_file(settings, tmp_path):
    file = 'keep_days = 3\nmqtt-prefix = "file"\nsolver = "clarabel"\nonce = true\nstay = true\nstate = "kept"'
    taken = settings(
        file, "--keep-days", "1", "--no-stay", encoding="utf-16", PEERWATT_KEEP_DAYS="2", PEERWATT_MQTT_PREFIX="env"
    )
    assert (taken.keep_days, taken.mqtt_prefix, taken.solver, taken.once, taken.stay) == (
        1,
        "env",
        "clarabel",
        True,
        False,
    )
    assert (taken.state, taken.out) == (tmp_path / "kept", tmp_path / "results")
    assert settings("", "--state", "here").state == Path("here")


@pytest.mark.parametrize(
    ("file", "cure"),
    [
        ('bootstap = "x"', "Did you mean 'bootstrap'"),
        ("version = 2", "newer than this Peerwatt"),
        ("listen = 7401", "listen must be text"),
        ("keep_days = 1.5", "not a valid integer"),
        ("loss = 20", "not in the range"),
        ('soc_unit = "Wh"', "not one of 'percent'"),
        ('[mqtt]\nhost = "x"', "mqtt must be text"),
    ],
)
def test_a_fault_in_the_file_is_named(settings, file, cure):
    with pytest.raises(InputError, match=f"agent.toml: .*{cure}"):
        settings(file)


def test_a_fault_in_the_file_never_shows_the_broker_s_password(settings):
    with pytest.raises(InputError) as refusal:
        settings("mqtt = mqtt://me:s3cret@127.0.0.1")
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ([], "Ask the organiser"),
        (["--bootstrap", CONTACT, "--loss", "nan"], "not a number"),
        (["--bootstrap", CONTACT, "--soc-topic", "a"], "but no broker"),
        (["--bootstrap", CONTACT, "--soc-topic", "a/#", "--mqtt", "127.0.0.1"], "wildcard"),
        (["--bootstrap", CONTACT, "--soc-topic", "a", "--soc-file", "a"], "Keep one"),
        (["--bootstrap", CONTACT, "--monitor", "127.0.0.1:1"], "monitor: write KEY@"),
        (["--bootstrap", CONTACT, "--once", "--out", os.devnull], "cannot write to that folder"),
    ],
)
def test_the_agent_refuses_bad_options_at_its_start(tmp_path, options, cure):
    invoke("init", tmp_path, "--id", "oak")
    with pytest.raises(InputError, match=cure):
        invoke("agent", tmp_path, *options)


def test_every_setting_is_a_flag_and_is_documented():
    names = {field.name for field in fields(Settings)}
    assert {parameter.name for parameter in agent.command.params} == names
    page = (ROOT / "docs" / "agent.md").read_text()
    assert not [name for name in names - {"folder"} if f"`{name}`" not in page]


@pytest.mark.parametrize("command", ["status", "statement"])
def test_a_folder_where_no_agent_has_run_is_named(tmp_path, command):
    with pytest.raises(InputError, match="no agent has"):
        invoke(command, tmp_path)


def test_the_health_check_tells_running_from_stalled_and_stopped(tmp_path):
    def check():
        done = invoke("status", "--check", PEERWATT_STATE=str(tmp_path))
        return done.stdout.strip(), done.exit_code

    presence = Presence(tmp_path)
    assert check() == ("running", 0)
    os.utime(tmp_path / "status.json", (0, 0))
    assert check() == ("stalled", 1)
    presence.close()
    (tmp_path / "status.json").write_text("")
    assert check() == ("stopped", 1)
    (tmp_path / "status.json").write_text('{"version": 2}')
    with pytest.raises(PeerwattError, match="newer Peerwatt"):
        check()


def test_journald_gets_a_priority_on_every_line_and_a_remark_on_input_only_once(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.getLogger("peerwatt"), "setLevel", lambda level: None)
    with (tmp_path / "journal").open("w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setenv("JOURNAL_STREAM", f"{tmp_path.stat().st_dev}:{os.fstat(stream.fileno()).st_ino}")
        logs.start_logging("info")
        for _ in range(2):
            logging.getLogger("peerwatt.readers").warning("a gap")
        logging.getLogger("peerwatt").error("skipping\nwhy")
    assert (tmp_path / "journal").read_text() == "<4>a gap\n<3>skipping\n<3>why\n"


def test_the_agent_s_unit_has_room_to_dial_the_most_peers_at_once():
    limits = dict(re.findall(r"(?m)^(\w+)=(\d+)$", (ROOT / "deploy/systemd/peerwatt-agent.service").read_text()))
    assert int(limits["TasksMax"]) > MAX_PEERS
    assert int(limits["LimitNOFILE"]) > 4 * MAX_PEERS


@pytest.mark.parametrize("unit", sorted((ROOT / "deploy" / "systemd").glob("*.service")), ids=lambda unit: unit.stem)
def test_the_units_are_valid_and_hardened(tmp_path, unit):
    require(shutil.which("systemd-analyze"), "systemd-analyze")
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/peerwatt/bin/peerwatt", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=15"]):
        done = subprocess.run(["systemd-analyze", *check, copy], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert unit.name not in done.stderr
