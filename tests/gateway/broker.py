"""A real Mosquitto on a loopback port, and a client that watches it."""

import json
import os
import shutil
import socket
import subprocess

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support import require, wait_until


class Broker:
    def __init__(self, folder, port):
        self.program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        require(self.program, "Mosquitto")
        self.folder, self.port, self.process, self.watchers = folder, port, None, []
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, login=None):
        access = "allow_anonymous true"
        if login:
            subprocess.run(["mosquitto_passwd", "-b", "-c", self.folder / "passwords", *login], check=True)
            access = f"password_file {self.folder / 'passwords'}"
        # Started by root, it would otherwise become a user who cannot read the test's folder.
        (self.folder / "mosquitto.conf").write_text(f"user root\nlistener {self.port} 127.0.0.1\n{access}\n")
        self.process = subprocess.Popen([self.program, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL)
        wait_until(self.listens)

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def watch(self, login=None):
        self.watchers.append(Watcher(self.port, login))
        return self.watchers[-1]

    def stop(self):
        while self.watchers:
            self.watchers.pop().client.disconnect()
        if self.process:
            self.process.kill()
            self.process.wait()


class Watcher:
    def __init__(self, port, login):
        self.latest, subscribed = {}, []
        self.client = Client(CallbackAPIVersion.VERSION2)
        if login:
            self.client.username_pw_set(*login)
        self.client.on_message = lambda _client, _data, message: self.latest.update({message.topic: message.payload})
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#")
        self.client.loop_start()
        wait_until(lambda: subscribed)

    def json(self, topic):
        return json.loads(wait_until(lambda: self.latest.get(topic)))

    def send(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish()
