import contextlib

import pytest

from tests.network.street import Street


@pytest.fixture
def make_street(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Street(tmp_path, *arguments, **options))
