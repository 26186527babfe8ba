"""Running Python and the command line as a user would."""

import json
import subprocess
import sys
from dataclasses import dataclass


def run_python(*arguments, **options):
    """Return the standard output of a fresh interpreter, which must succeed."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@dataclass
class Output:
    """A command's exit status, and what it wrote to standard output and to standard error."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        """The JSON that the command printed. It must have succeeded."""
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, cause):
        """Return whether it ended as a user's mistake should: with status 2, and a line or two that name the cause."""
        is_brief = 1 <= len(self.err.splitlines()) <= 2
        return self.status == 2 and not self.out and is_brief and cause in self.err
