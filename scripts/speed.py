"""The speed benchmark: `python scripts/speed.py [peers] [training] [large] [growth]`.

Each row is timed in turn with its peer, several times over, and the medians are compared. Run it on an
idle machine. The peers need the "dev" extra. docs/speed.md holds the figures.
"""

import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from scipy.integrate import solve_ivp

from evswap_baselines import evaluate, solve
from evswap_gym import Scenario, load_scenario

Work = Callable[[], float]
"""Does something, and returns how many units of it."""

SUMMER = load_scenario("summer")
STRETCHES = [(0, 9, 5.68, 0.068), (9, 15, 14.51, 0.068), (15, 20, 14.51, 0.223), (20, 24, 14.51, 0.068)]
"""A summer day for the peers: from, to, swaps per hour and price."""


def rate(work: Work) -> float:
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def race(name: str, ours: Work, peer: Work, target: float, rounds: int = 15) -> None:
    ours(), peer()
    own, other = map(statistics.median, zip(*((rate(ours), rate(peer)) for _ in range(rounds)), strict=True))
    print(f"| {name} | {own:,.4g} | {other:,.4g} | {own / other:,.3g}× | {target:g}× |", flush=True)


def single_steps(env_id: str) -> Work:
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(19_200)]

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def vector_steps(env_id: str) -> Work:
    envs = gym.make_vec(env_id, 1024, "vector_entry_point")
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(2 * 481)]  # two episodes, with their resets

    def work() -> float:
        for batch in actions:
            envs.step(batch)
        return 1024 * len(actions)

    return work


def our_events(scenario: Scenario = SUMMER, copies: int = 1024) -> Work:
    """Arrivals and finished charges, always on."""
    envs, on = gym.make_vec("EVSwap-v0", copies, scenario=scenario), np.full(copies, scenario.chargers)

    def work() -> float:
        envs.reset()
        served, lost, done = 0, 0, np.zeros(1, bool)
        while not done[0]:
            _, _, done, _, info = envs.step(on)
            served, lost = served + info["served_swaps"].sum(), lost + info["lost_swaps"].sum()
        return float(2 * served + lost - info["depleted"].sum())

    return work


def ciw_events() -> float:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.PoissonIntervals([5.68, 14.51], [9, 24], 1200)],
        service_distributions=[ciw.dists.Exponential(1 / 0.78)],
        number_of_servers=[20],
        queue_capacities=[3],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1200)
    return float(simulation.nodes[0].number_of_individuals + simulation.nodes[-1].number_of_completed_individuals)


def scipy_optimum(tolerance: float) -> float:
    """The HJB equations in NumPy, integrated from one jump to the next."""
    servers, values = np.minimum(np.arange(24), 20), np.zeros(24)

    def slope(_: float, values: Any, demand: float, cost: float) -> Any:
        marginal = np.concatenate(([0.0], np.diff(values), [3.01]))
        return demand * marginal[1:] - servers * np.maximum(marginal[:-1] / 0.78 - cost, 0.0)

    for start, end, demand, price in 5 * STRETCHES[::-1]:
        solution = solve_ivp(slope, (start, end), values, args=(demand, 41 * price), rtol=tolerance, atol=tolerance)
        values = solution.y[:, -1]
    return float(values[0])


def once(function: Callable[..., object], *arguments: Any, times: int = 1, **keywords: Any) -> Work:
    def work() -> float:
        for _ in range(times):
            function(*arguments, **keywords)
        return times

    return work


def peers() -> None:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    torch.set_num_threads(1)
    print("| per second | ours | peer | ratio | target |\n|---|---:|---:|---:|---:|")
    race("single env steps", single_steps("EVSwap-v0"), single_steps("CartPole-v1"), 2)
    race("vector env steps", vector_steps("EVSwap-v0"), vector_steps("CartPole-v1"), 1.5)
    race("simulated events", our_events(), ciw_events, 500, rounds=7)

    exact = scipy_optimum(1e-11)
    loosest = next(each for each in 10.0 ** -np.arange(3, 12, 0.5) if abs(scipy_optimum(each) / exact - 1) <= 1e-6)
    errors = (abs(cost / exact - 1) for cost in (solve(SUMMER).optimal_cost, scipy_optimum(loosest)))
    name = "HJB solves (errors {:.0e} and {:.0e})".format(*errors)
    race(name, once(solve, SUMMER, times=50), once(scipy_optimum, loosest), 100)

    env = Monitor(gym.make("EVSwap-v0"))
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.get_parameter("weight").data.normal_()  # many actions, each of which must be scored
    race("scores of a policy", once(evaluate, model, SUMMER), once(evaluate_policy, model, env, 1), 1)


def training() -> None:
    from evswap_agents import GapCallback, ShapedVecEnv, train

    spent = {"env and wrappers": 0.0, "scoring and its pictures": 0.0}

    def timed(part: str, owner: type, method: str) -> Any:
        original = getattr(owner, method)

        def call(*arguments: Any, **keywords: Any) -> Any:
            started = time.perf_counter()
            result = original(*arguments, **keywords)
            spent[part] += time.perf_counter() - started
            return result

        return patch.object(owner, method, call)

    with (
        tempfile.TemporaryDirectory() as folder,
        timed("env and wrappers", ShapedVecEnv, "step"),
        timed("scoring and its pictures", GapCallback, "_measure"),
    ):
        seconds = 1 / rate(once(train, "summer", out=Path(folder) / "run"))
    shares = ", ".join(f"{part} {each / seconds:.1%}" for part, each in spent.items())
    print(f"PPO with its defaults took {seconds:.0f} s: {shares}; together {sum(spent.values()) / seconds:.1%}")


def _measure(job: str, name: str, overrides: dict[str, Any]) -> tuple[float, float]:
    def work(scenario: Scenario) -> Work:
        if job == "simulate":
            return our_events(scenario, 256)
        return once(solve, scenario) if job == "solve" else once(evaluate, "off-peak", scenario)

    work(load_scenario(name, horizon_hours=1))()  # loads the kernels
    timed, started = work(load_scenario(name, **overrides)), time.perf_counter()
    timed()
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    status = Path("/proc/self/status")
    if status.exists():  # where ru_maxrss counts the parent's memory too
        kilobytes = int(status.read_text().partition("VmHWM:")[2].split()[0])
    return time.perf_counter() - started, kilobytes / 1000


def apart(job: str, name: str, **overrides: Any) -> str:
    """Seconds and peak memory in a process of its own, with nothing in the solution cache."""
    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, EVSWAP_CACHE_DIR=cache),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return "{:.3g} s, {:,.0f} MB".format(*pool.submit(_measure, job, name, overrides).result())


def large() -> None:
    print("erlang5:", apart("solve", "erlang5"), flush=True)
    law = {"kind": "bimodal", "mean_hours": 0.78, "scv": 10}
    print("bimodal at SCV 10:", apart("solve", "bimodal", charging=law))


def growth() -> None:
    hourly = np.random.default_rng(0).normal(0.09, 0.05, 8760).tolist()
    cases: dict[str, dict[str, Any]] = {
        "`summer`": {},
        "10× the horizon": {"horizon_hours": 1200},
        "10× the station": {"batteries": 230, "chargers": 200, "demand": {"daily": {"00:00": 56.8, "09:00": 145.1}}},
        "a year of hourly prices": {"horizon_hours": 8760, "price": {"values": hourly, "every_hours": 1}},
    }
    print("| | simulate 256 episodes | solve | score, with both optima |\n|---|---:|---:|---:|")
    for name, overrides in cases.items():
        cells = map(partial(apart, name="summer", **overrides), ("simulate", "solve", "score"))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, training, large, growth)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
        print()
