import pytest

from tests.readers.files import market, read_file, write


@pytest.fixture
def read(tmp_path):
    """Reads text as a series file, onto three hours of 13 July 2024 in Berlin unless told otherwise."""

    def read_text(content, terms=None, kind="load", **settings):
        return read_file(write(tmp_path / "data.csv", content), terms or market(slots=3), kind, **settings)

    return read_text
