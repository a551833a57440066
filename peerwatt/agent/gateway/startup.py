"""Checks an agent's settings, opens what it needs, and runs it."""

import contextlib
import logging
import math
import os
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

from peerwatt.agent.gateway.broker import Broker
from peerwatt.agent.gateway.feed.feed import Feed
from peerwatt.agent.gateway.gateway import Gateway
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.gateway.settings import SETTINGS_FILE, Settings, checked
from peerwatt.agent.keys import read_keys
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.runtime.agent import Agent, Hooks
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.service import Habits
from peerwatt.agent.solvers.planner import preload
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.address import listen_on, parse_contact
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

_MAX_PASSWORD_BYTES = 4096


def run_agent(settings: Settings) -> None:
    with contextlib.ExitStack() as stack:
        with _exit_on_signals():
            gateway = stack.enter_context(opened(settings))
        gateway.agent.stop_on_signals()
        gateway.run()


@contextlib.contextmanager
def _exit_on_signals() -> Iterator[None]:
    """While starting there is nothing to finish, and the compiler may be busy for minutes or swallow an exception."""

    def say_and_exit() -> None:
        log.info("Stopped.")
        os._exit(0)

    def exit_at_once(*_: object) -> None:
        # The signal may have come in the middle of a log line, and then this thread cannot write another.
        threading.Thread(target=say_and_exit).start()

    with contextlib.ExitStack() as undo:
        for number in (signal.SIGTERM, signal.SIGINT):
            undo.callback(signal.signal, number, signal.signal(number, exit_at_once))
        yield


@contextlib.contextmanager
def opened(settings: Settings) -> Iterator[Gateway]:
    if not settings.folder.is_dir():
        raise InputError(f"{settings.folder}: no such folder. `peerwatt init` makes a home's folder.")
    if not settings.bootstrap:
        raise InputError(
            "The community's contact is missing. Ask the organiser for it, and give it as --bootstrap KEY@HOST:PORT"
            f" or as `bootstrap` in {settings.folder / SETTINGS_FILE}."
        )
    if math.isnan(settings.loss):
        raise InputError("loss is not a number. Give a share from 0 up to 1.")
    bootstrap = checked("bootstrap", parse_contact, settings.bootstrap)
    monitor = checked("monitor", parse_contact, settings.monitor) if settings.monitor else None
    broker = _broker(settings)
    mqtt = MqttLink(broker, settings.mqtt_prefix, settings.mqtt_discovery) if broker else None
    keys = read_keys(settings.key)
    _require_writable(settings.state, "--state", 0o700)
    if settings.once:  # a standing home trades on, and writes its files when it can
        _require_writable(settings.out, "--out", 0o777)
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(Store(settings.state))
        presence = stack.enter_context(contextlib.closing(Presence(settings.state)))
        feed = stack.enter_context(contextlib.closing(Feed(settings, broker)))  # it collects while the solver loads
        habits = Habits(settings.once, settings.stay)
        toolkit = Toolkit(settings.solver, monitor is not None, secret=keys.secret)
        bound = stack.enter_context(listen_on(settings.listen)) if settings.listen else None

        def make_agent(hooks: Hooks) -> Agent:
            return stack.enter_context(Agent(keys, store, bootstrap, bound, hooks, habits, toolkit, settings.loss))

        if mqtt:
            stack.callback(mqtt.close)
        reach = f"listening on {settings.listen}" if settings.listen else "dialling out only"
        log.info("Started for %s, %s. The bootstrap is at %s.", settings.folder.absolute(), reach, bootstrap.address)
        # Now, since compiling on a small machine could cost a market.
        log.info("Loading the solver. After an install or an upgrade, this can take minutes.")
        preload(settings.solver)
        yield Gateway(settings, make_agent, presence, feed, mqtt, monitor)


def _broker(settings: Settings) -> Broker | None:
    if not settings.mqtt:
        return None
    path = settings.mqtt_password_file
    return Broker(settings.mqtt, read_text(path, max_bytes=_MAX_PASSWORD_BYTES).rstrip("\n") if path else None)


def _require_writable(folder: Path, option: str, mode: int) -> None:
    """Found out now, and not when the first contract has been made."""
    with contextlib.suppress(OSError):
        folder.mkdir(mode, parents=True, exist_ok=True)
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"{folder}: this user cannot write to that folder. Change its owner, or give another {option}."
        )
