import pytest


@pytest.fixture
def write(tmp_path):
    """Writes lines to a file, and returns its path."""

    def call(lines, name="data.csv", encoding="utf-8", end="\n"):
        path = tmp_path / name
        path.write_bytes((lines if isinstance(lines, str) else end.join(lines) + end).encode(encoding))
        return path

    return call
