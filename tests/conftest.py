"""Property tests draw the same examples in every run, and a busy machine fails none of them."""

import importlib
import pkgutil

from hypothesis import HealthCheck, is_hypothesis_test, settings

import peerwatt

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_finish(session):
    """Even when seeded, Hypothesis mixes in constants from the modules imported so far. So all of them are."""
    if any(is_hypothesis_test(getattr(item, "obj", None)) for item in session.items):
        for module in pkgutil.walk_packages(peerwatt.__path__, "peerwatt."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
