"""Starts the app: sets the home up from its options, then runs the agent and its page."""

import json
import os
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import quote

from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, TOKEN_FILE
from peerwatt.agent.storage.files import replace_file

HOME = Path("/config")
INGRESS = "172.30.32.2"  # the Supervisor, which lets only logged-in users through
PASSWORD_FILE = Path("/data/mqtt.password")


def broker_variables(token: str) -> dict[str, str]:
    request = urllib.request.Request("http://supervisor/services/mqtt", headers={"Authorization": f"Bearer {token}"})
    try:
        with urllib.request.urlopen(request, timeout=30) as answer:
            broker = json.load(answer)["data"]
        user = f"{quote(broker['username'], safe='')}@" if broker.get("username") else ""
        url = f"{'mqtts' if broker.get('ssl') else 'mqtt'}://{user}{broker['host']}:{broker['port']}"
    except (OSError, ValueError, KeyError):
        print("The Supervisor has no MQTT broker. For setpoints, install the Mosquitto app and restart this one.")
        return {}
    replace_file(PASSWORD_FILE, broker.get("password", ""), mode=0o600)
    return {"PEERWATT_MQTT": url, "PEERWATT_MQTT_PASSWORD_FILE": str(PASSWORD_FILE)}


def main() -> int:
    options, token = json.loads(Path("/data/options.json").read_text()), os.environ.pop("SUPERVISOR_TOKEN")
    listens = options["address"].strip().lower() != "none"
    replace_file(HOME / TOKEN_FILE, token, mode=0o600)  # each start has a new one
    init = ["peerwatt", "init", f"--id={options['id']}", f"--bootstrap={options['contact']}"]
    init.append(f"--address={options['address']}" if listens else "--dial-out-only")
    if not (HOME / SOURCES_FILE).exists():
        init.append("--home-assistant=ws://supervisor/core/websocket")
    if status := subprocess.run(init, stdin=subprocess.DEVNULL).returncode:
        return status

    # As flags they outrank agent.toml, so that a changed option holds. The Supervisor maps any outer port to 7401.
    flags = [f"--bootstrap={options['contact']}", f"--log-level={options['log_level']}", "--listen=*:7401"]
    agent = subprocess.Popen(["peerwatt", "agent", *flags], env=os.environ | broker_variables(token))
    page = subprocess.Popen(["peerwatt", "dashboard", "--page", "0.0.0.0:8099", "--allow", INGRESS])
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: agent.terminate())
    status = agent.wait()
    page.terminate()
    page.wait()
    return status


if __name__ == "__main__":
    sys.exit(main())
