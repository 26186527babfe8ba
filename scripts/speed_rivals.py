"""The parts of the speed benchmark whose rival is the project itself: release 0.3.0, or a Numba with a part missing.

Each side runs in a process of its own, and the sides take turns.
"""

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
RELEASE_0_3 = "cbc77dc"
FIRST_STEP = "import gymnasium; env = gymnasium.make('evswap_gym:EVSwap-v0'); env.reset(); env.step(0)"
TIME_EACH_LINE = """
import sys, time
for line in sys.stdin:
    started = time.perf_counter()
    exec(line)
    print(time.perf_counter() - started, flush=True)
"""


class Side:
    """One version of the source, with a cache of compiled kernels that starts empty.

    Args:
        root: The folder of the source.
        folder: An empty folder for the caches.
        without: The shortcuts of ``numba_parts`` to do without.
    """

    def __init__(self, root: Path, folder: Path, without: Sequence[str] = ()) -> None:
        path = os.pathsep.join(str(root / each) for each in (".", "baselines", "agents", "scripts"))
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
def side(root: Path = ROOT, without: Sequence[str] = ()) -> Iterator[Side]:
    """Yield a side, and remove its caches afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        made = Side(root, Path(folder), without)
        try:
            yield made
        finally:
            made.close()


@contextmanager
def now_and_released() -> Iterator[tuple[Side, Side]]:
    """Yield this checkout, and release 0.3.0, which is taken from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE_0_3], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with side() as now, side(Path(folder)) as released:
            yield now, released


def medians(rounds: Sequence[Sequence[float]]) -> list[float]:
    """Return the median of each side over the rounds."""
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def scoring() -> None:
    """Print the seconds to score each shipped agent, beside release 0.3.0."""
    from evswap_agents.loading import pretrained_names

    print("| seconds to score, once the optimum is known | now | 0.3.0 | ratio |\n|---|---:|---:|---:|")
    score = "evaluate(agent) if agent.scenario else evaluate_suite(agent, 'test')"
    with now_and_released() as sides:
        for each in sides:
            each.seconds("from evswap_agents import load_agent; from evswap_baselines import evaluate, evaluate_suite")
            each.seconds("import torch; torch.set_num_threads(1)")
        for name in pretrained_names():
            rounds = []
            for _ in range(3):
                for each in sides:
                    each.seconds(f"agent = load_agent('ppo:{name}')")
                rounds.append([each.seconds(score) for each in sides])
            own, other = medians(rounds[1:])
            print(f"| `{name}` | {own:.2f} | {other:.2f} | {own / other:.2g}× |", flush=True)


def first() -> None:
    """Print the times of whole processes, before and after their kernels are compiled, beside release 0.3.0."""
    command = "import sys; from evswap_cli.main import main; sys.argv[1:] = ['solve', {!r}, '--no-cache']; main()"
    scripts = {
        "`reset` and `step`": FIRST_STEP,
        "`evswap solve summer`": command.format("summer"),
        "`evswap solve erlang5`": command.format("erlang5"),
    }
    print("| seconds for a whole process | the first time | to 0.3.0 | then | to 0.3.0 |\n|---|---:|---:|---:|---:|")
    with now_and_released() as sides:
        for name, script in scripts.items():
            cold_rounds = []
            warm_rounds = []
            for _ in range(5):
                for each in sides:
                    each.forget_kernels()
                cold_rounds.append([each.process_seconds(script) for each in sides])
                warm_rounds.append([each.process_seconds(script) for each in sides])
            cells = [f"{own:.1f} | {own / other:.2f}×" for own, other in map(medians, (cold_rounds, warm_rounds))]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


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
