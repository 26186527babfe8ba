import pytest


@pytest.fixture
def write(tmp_path):
    """A function that writes a text or a list of lines to a file, and returns its path."""

    def call(lines, name="data.csv", encoding="utf-8", end="\n"):
        path = tmp_path / name
        text = lines
        if not isinstance(lines, str):
            text = end.join(lines) + end
        path.write_bytes(text.encode(encoding))
        return path

    return call
