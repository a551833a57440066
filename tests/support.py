"""Helpers that many tests share."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT.parent / "shared"
PEERWATT = [sys.executable, "-m", "peerwatt"]


def require(available, what):
    """Skips where something optional is missing, except in CI, where everything must run."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def reference(relative):
    """A path in the reference cases and data, which are kept beside the checkout."""
    require((REFERENCE / relative).exists(), f"the reference material {relative} beside the checkout")
    return REFERENCE / relative


def peerwatt(*arguments, status=0, timeout=600, **options):
    done = subprocess.run([*PEERWATT, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def referee(community, results, *arguments):
    """The independent judge's verdict, which must be a pass."""
    command = [sys.executable, reference("referee.py"), community, results, *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def wait_until(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting for {condition}"
        time.sleep(0.02)
    return result


def make_terms(slots=1, **changes):
    defaults = {"slot_minutes": 60, "timezone": "UTC", "opening_price": 20.0, "alpha": 1.0, "beta": 1.0}
    return Terms(**{"start": datetime(2026, 6, 1, tzinfo=UTC), "slots": slots} | defaults | changes)


def make_home(id="a", slots=1, load_kw=0.0, pv_kw=0.0, buy=30.0, sell=10.0, value=0.0, **devices):
    series = [np.full(slots, column, dtype=float) for column in (load_kw, pv_kw, buy, sell, value)]
    return Home(id, *series, **devices)
