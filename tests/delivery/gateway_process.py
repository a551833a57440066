"""The command line in a network namespace, on the test's clock, and ready to die in the delivery exchange."""

import os
import signal
import sys
import time

from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.storage.store import Store
from peerwatt.cli.main import main
from tests.processes.services import enter_namespace


def run(arguments, namespace, shift_s, log, fault):
    """`fault` is "before" or "after", and a stage: the process is killed as it first stores an offer of that stage."""
    enter_namespace(namespace)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    real_time, add_entries = time.time, Store.add_entries
    time.time = lambda: real_time() + shift_s.value

    def dying(store, entries):
        is_due = any(it.offer_kw[it.stage >= fault[1]].any() for it in entries if isinstance(it, Book))
        if not (is_due and fault[0] == "before"):
            add_entries(store, entries)
        if is_due:
            os.kill(os.getpid(), signal.SIGKILL)

    if fault:
        Store.add_entries = dying
    sys.argv[1:] = map(str, arguments)
    main()
