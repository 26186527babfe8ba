import os

import pytest

from evswap_cli.main import run
from processes import Output

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """No test reads a solution that an earlier run left behind."""
    os.environ["EVSWAP_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def evswap(capsys, tmp_path, monkeypatch):
    """A function that runs the command line in this process, in an empty folder, and returns its ``Output``."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(each) for each in arguments])
        return Output(status, *capsys.readouterr())

    return call
