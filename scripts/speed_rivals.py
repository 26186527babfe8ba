"""The parts of the speed benchmark that need their own processes: scores, start-up, and Numba's private parts."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from evswap_gym.base import numba_parts

ROOT = Path(__file__).resolve().parent.parent
FIRST_STEP = "import gymnasium; env = gymnasium.make('evswap_gym:EVSwap-v0'); env.reset(); env.step(0)"
TIME_EACH_LINE = """
import sys, time
for line in sys.stdin:
    started = time.perf_counter()
    exec(line)
    print(time.perf_counter() - started, flush=True)
"""


class Side:
    """The project in another process, with a cache of compiled kernels that starts empty.

    Args:
        folder: An empty folder for the caches.
        without: The shortcuts of ``numba_parts`` to do without.
    """

    def __init__(self, folder: Path, without: Sequence[str] = ()) -> None:
        path = os.pathsep.join(str(ROOT / each) for each in (".", "baselines", "agents", "scripts"))
        self._folder = folder
        self._environment = os.environ | {"PYTHONPATH": path, "EVSWAP_CACHE_DIR": str(folder / "solutions")}
        self._preamble = ""
        if without:
            self._preamble = f"import evswap_gym.base.numba_parts as parts; parts.present -= {set(without)}\n"
        self._process: subprocess.Popen[str] | None = None
        self.forget_kernels()

    def forget_kernels(self) -> None:
        """Let the next process compile as in a new install."""
        self._environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self._folder)

    def _command(self, script: str) -> list[str]:
        return [sys.executable, "-P", "-c", self._preamble + script]

    def process_seconds(self, script: str) -> float:
        """Return the time of a whole process that runs this script."""
        started = time.perf_counter()
        subprocess.run(self._command(script), env=self._environment, check=True, capture_output=True)
        return time.perf_counter() - started

    def seconds(self, line: str) -> float:
        """Return the time of one line, in a process that keeps running."""
        if self._process is None:
            pipe = subprocess.PIPE
            command = self._command(TIME_EACH_LINE)
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=self._environment)
        assert self._process.stdout is not None
        print(line, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def close(self) -> None:
        """End that process."""
        if self._process is not None:
            self._process.communicate()


@contextmanager
def side(without: Sequence[str] = ()) -> Iterator[Side]:
    """Yield a side, and remove its caches afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        made = Side(Path(folder), without)
        try:
            yield made
        finally:
            made.close()


def medians(rounds: Sequence[Sequence[float]]) -> list[float]:
    """Return the median of each column over the rounds."""
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def scoring() -> None:
    """Print the seconds to score each shipped agent."""
    from evswap_agents.loading import pretrained_names

    print("| | seconds to score, once the optimum is known |\n|---|---:|")
    score = "evaluate(agent) if agent.scenario else evaluate_suite(agent, 'test')"
    with side() as own:
        own.seconds("from evswap_agents import load_agent; from evswap_baselines import evaluate, evaluate_suite")
        own.seconds("import torch; torch.set_num_threads(1)")
        for name in pretrained_names():
            own.seconds(f"agent = load_agent('ppo:{name}'); {score}")
            print(f"| `{name}` | {statistics.median(own.seconds(score) for _ in range(2)):.2f} |", flush=True)


def first() -> None:
    """Print the times of whole processes, before and after their kernels are compiled."""
    command = "import sys; from evswap_cli.main import main; sys.argv[1:] = ['solve', {!r}, '--no-cache']; main()"
    scripts = {
        "`reset` and `step`": FIRST_STEP,
        "`evswap solve summer`": command.format("summer"),
        "`evswap solve erlang5`": command.format("erlang5"),
    }
    print("| seconds for a whole process | the first time | then |\n|---|---:|---:|")
    with side() as own:
        for name, script in scripts.items():
            rounds = []
            for _ in range(5):
                own.forget_kernels()
                rounds.append([own.process_seconds(script), own.process_seconds(script)])
            print("| {} | {:.1f} | {:.1f} |".format(name, *medians(rounds)), flush=True)


def numba() -> None:
    """Print how much longer each job takes without each of Numba's private parts, and without them all."""
    jobs = {
        "single env": "speed.single_steps('EVSwap-v0')",
        "vector env": "speed.vector_steps('EVSwap-v0')",
        "HJB solve": "speed.once(speed.solve, speed.load_scenario('premium', horizon_hours=8760), cache=False)",
    }
    missing = {part: [part] for part in numba_parts.NEEDS if part != numba_parts.FORGIVING_CACHE}
    missing["any of them"] = list(numba_parts.NEEDS)
    print(f"| time without | first step | {' | '.join(jobs)} |\n|---|{'---:|' * (1 + len(jobs))}")
    with ExitStack() as stack:
        sides = [stack.enter_context(side(without=parts)) for parts in ([], *missing.values())]
        rounds = []
        for _ in range(9):
            for each in sides:
                each.forget_kernels()
            rounds.append([each.process_seconds(FIRST_STEP) for each in sides])
        columns = [_ratios_to_the_first(rounds)]
        for job in jobs.values():
            for each in sides:
                each.seconds(f"import speed; work = {job}; work()")
            columns.append(_ratios_to_the_first([[each.seconds("work()") for each in sides] for _ in range(21)]))
    for name, ratios in zip(missing, zip(*columns, strict=True), strict=True):
        print(f"| {name} | {' | '.join(f'{ratio:.2f}×' for ratio in ratios)} |")


def _ratios_to_the_first(rounds: Sequence[Sequence[float]]) -> list[float]:
    return medians([[seconds / times[0] for seconds in times[1:]] for times in rounds])
