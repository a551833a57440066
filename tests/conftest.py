"""Property tests draw the same examples in every run, and a busy machine fails none of them."""

from unittest import mock

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
# Even when seeded, Hypothesis mixes in constants from whichever of our modules earlier tests happened to import.
# It has no setting for that, so pyproject.toml holds it to a version that has this function.
mock.patch.object(providers, "_get_local_constants", providers.Constants).start()
