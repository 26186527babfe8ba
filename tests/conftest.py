import json
import os
from dataclasses import dataclass

import pytest

from evswap_cli.main import run

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """No test reads a solution that an earlier run left behind."""
    os.environ["EVSWAP_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@dataclass
class Output:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, cause):
        """A user's mistake: status 2, and a line or two that name the cause."""
        lines = self.err.splitlines()
        return self.status == 2 and not self.out and 1 <= len(lines) <= 2 and cause in self.err


@pytest.fixture
def evswap(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(each) for each in arguments])
        return Output(status, *capsys.readouterr())

    return call
