"""The speed benchmark: `python scripts/speed.py [peers] [training] [scoring] [values] [plans] [large] ...`.

The other parts are growth, jobs, first and numba. With no part, all are run.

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
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from evswap_baselines import (
    RecordGap,
    backtest,
    evaluate,
    evaluate_suite,
    exact_values,
    plan,
    size_station,
    solve,
    stepped_optimum,
)
from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_gym import Scenario, load_scenario
from evswap_gym.families.family import load_family
from speed_rivals import first, numba, scoring

Work = Callable[[], float]
"""Does something, and returns how many units of it."""

SUMMER = load_scenario("summer")
STRETCHES = [(0, 9, 5.68, 0.068), (9, 15, 14.51, 0.068), (15, 20, 14.51, 0.223), (20, 24, 14.51, 0.068)]
"""A summer day for the peers: from, to, swaps per hour and price."""


def rate(work: Work) -> float:
    """Return the units that a piece of work does in a second."""
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def race(name: str, ours: Work, peer: Work, rounds: int = 31) -> None:
    """Time two pieces of work in turn, and print their median rates and the ratio."""
    ours(), peer()
    own, other = map(statistics.median, zip(*((rate(ours), rate(peer)) for _ in range(rounds)), strict=True))
    print(f"| {name} | {own:,.4g} | {other:,.4g} | {own / other:,.3g}× |", flush=True)


def single_steps(env_id: str, record_gap: bool = False, log_dir: str | None = None) -> Work:
    """Step one env with random actions."""
    env = gym.make(env_id)
    if record_gap:
        env = RecordGap(env, log_dir)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(19_200)]

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def vector_steps(env_id: str, num_envs: int = 1024, stations_per_env: int = 1) -> Work:
    """Step a vector env with random actions, and count the steps of its stations."""
    envs = gym.make_vec(env_id, num_envs, "vector_entry_point")
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(2 * 481)]  # two episodes, with their resets

    def work() -> float:
        for batch in actions:
            envs.step(batch)
        return num_envs * stations_per_env * len(actions)

    return work


def our_events(scenario: Scenario = SUMMER, num_envs: int = 1024) -> Work:
    """Simulate episodes that always charge, and count the arrivals and finished charges."""
    envs = gym.make_vec("EVSwap-v0", num_envs, scenario=scenario)
    on = np.full(num_envs, scenario.chargers)

    def work() -> float:
        envs.reset()
        served = 0
        lost = 0
        done = np.zeros(1, bool)
        while not done[0]:
            _, _, done, _, info = envs.step(on)
            served = served + info["served_swaps"].sum()
            lost = lost + info["lost_swaps"].sum()
        return float(2 * served + lost - info["depleted"].sum())

    return work


def ciw_events() -> float:
    """Simulate the same queue in Ciw."""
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
    """Integrate the HJB equations with SciPy, from one jump to the next."""
    servers = np.minimum(np.arange(24), 20)
    values = np.zeros(24)

    def slope(_: float, values: Any, demand: float, cost: float) -> Any:
        marginal = np.concatenate(([0.0], np.diff(values), [3.01]))
        return demand * marginal[1:] - servers * np.maximum(marginal[:-1] / 0.78 - cost, 0.0)

    for start, end, demand, price in 5 * STRETCHES[::-1]:
        solution = solve_ivp(slope, (start, end), values, args=(demand, 41 * price), rtol=tolerance, atol=tolerance)
        values = solution.y[:, -1]
    return float(values[0])


def once(function: Callable[..., object], *arguments: Any, times: int = 1, **keywords: Any) -> Work:
    """Count each call of a function as one unit."""

    def work() -> float:
        for _ in range(times):
            function(*arguments, **keywords)
        return times

    return work


def peers() -> None:
    """Print the ratios to peers."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    torch.set_num_threads(1)
    print("| per second | ours | peer | ratio |\n|---|---:|---:|---:|")
    race("single env steps", single_steps("EVSwap-v0"), single_steps("CartPole-v1"))
    race("vector env steps", vector_steps("EVSwap-v0"), vector_steps("CartPole-v1"))
    race("family env steps", single_steps("EVSwapFamily-v0"), single_steps("EVSwap-v0"))
    race("family vector env steps", vector_steps("EVSwapFamily-v0"), vector_steps("EVSwap-v0"))
    race("steps under RecordGap", single_steps("EVSwap-v0", record_gap=True), single_steps("EVSwap-v0"))
    with tempfile.TemporaryDirectory() as folder:
        logged = single_steps("evswap/Premium-v0", record_gap=True, log_dir=folder)
        race("steps with a log", logged, single_steps("evswap/Premium-v0", record_gap=True), rounds=45)
    race("network vector env's station steps", vector_steps("EVSwapNetwork-v0", 102, 10), vector_steps("EVSwap-v0"))
    race("simulated events", our_events(), ciw_events, rounds=7)

    exact = scipy_optimum(1e-11)
    loosest = next(each for each in 10.0 ** -np.arange(3, 12, 0.5) if abs(scipy_optimum(each) / exact - 1) <= 1e-6)
    errors = (abs(cost / exact - 1) for cost in (solve(SUMMER).optimal_cost, scipy_optimum(loosest)))
    name = "HJB solves (errors {:.0e} and {:.0e})".format(*errors)
    race(name, once(solve, SUMMER, times=50), once(scipy_optimum, loosest))

    env = Monitor(gym.make("EVSwap-v0"))
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.get_parameter("weight").data.normal_()  # many actions, each of which must be scored
    race("scores of a policy", once(evaluate, model, SUMMER), once(evaluate_policy, model, env, 1))


def training() -> None:
    """Print the time of a default run, and the shares of the env and of scoring."""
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


def policy_values(name: str, small: bool = False) -> Work:
    return once(exact_values, "off-peak", load_scenario(name, **{"horizon_hours": 1} if small else {}), gamma=0.99)


def optimum_and_score(name: str, small: bool = False) -> Work:
    """The stepped optimum, and the forward pass of an exact score, without the optimum in continuous time."""
    scenario = load_scenario(name, **{"horizon_hours": 1} if small else {})

    def work() -> float:
        stepped_optimum(scenario)
        Entrants("off-peak", Settings()).evaluators(Place(scenario))[0].exact_totals()
        return 1

    return work


def values() -> None:
    """Print the time and memory of a policy's exact values."""
    print("| | `exact_values` | the stepped optimum and an exact score |\n|---|---:|---:|")
    for name in ("premium", "spiky", "erlang3", "bimodal"):
        print(f"| `{name}` | {apart(policy_values, name)} | {apart(optimum_and_score, name)} |", flush=True)


def on_scenario(job: str, name: str, small: bool = False, **overrides: Any) -> Work:
    scenario = load_scenario(name, **{"horizon_hours": 1} if small else overrides)
    if job == "simulate":
        return our_events(scenario, 256)
    if job == "solve":
        return once(solve, scenario)
    return once(evaluate, "off-peak", scenario)


def _measure(make: Callable[..., Work]) -> tuple[float, float]:
    make(small=True)()  # loads the kernels
    timed = make()
    started = time.perf_counter()
    timed()
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    status = Path("/proc/self/status")
    if status.exists():  # where ru_maxrss counts the parent's memory too
        kilobytes = int(status.read_text().partition("VmHWM:")[2].split()[0])
    return time.perf_counter() - started, kilobytes / 1000


def apart(make: Callable[..., Work], *arguments: Any, **keywords: Any) -> str:
    """Return the seconds and the peak memory in a process of its own, with nothing in the solution cache."""
    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, EVSWAP_CACHE_DIR=cache),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return "{:.3g} s, {:,.0f} MB".format(*pool.submit(_measure, partial(make, *arguments, **keywords)).result())


def large() -> None:
    """Print the time and memory of the largest solves."""
    print("erlang5:", apart(on_scenario, "solve", "erlang5"), flush=True)
    law = {"kind": "bimodal", "mean_hours": 0.78, "scv": 10}
    print("bimodal at SCV 10:", apart(on_scenario, "solve", "bimodal", charging=law))


def growth() -> None:
    """Print how simulating, solving and scoring grow with the station and the horizon."""
    hourly = np.random.default_rng(0).normal(0.09, 0.05, 8760).tolist()
    cases: dict[str, dict[str, Any]] = {
        "`summer`": {},
        "10× the horizon": {"horizon_hours": 1200},
        "10× the station": {"batteries": 230, "chargers": 200, "demand": {"daily": {"00:00": 56.8, "09:00": 145.1}}},
        "a year of hourly prices": {"horizon_hours": 8760, "price": {"values": hourly, "every_hours": 1}},
    }
    print("| | simulate 256 episodes | solve | score, with both optima |\n|---|---:|---:|---:|")
    for name, overrides in cases.items():
        cells = (apart(on_scenario, job, "summer", **overrides) for job in ("simulate", "solve", "score"))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def family_steps(num_envs: int, small: bool = False) -> Work:
    return vector_steps("EVSwapFamily-v0", 32 if small else num_envs)


def suite(stations: int, small: bool = False) -> Work:
    from evswap_agents import load_agent

    return once(evaluate_suite, [load_agent("ppo:family")], load_family("test", 1 if small else stations))


def regimes(count: int, small: bool = False) -> Work:
    probabilities = np.random.default_rng(0).dirichlet(np.ones(count), count)
    table = {
        "transition": probabilities.tolist(),
        "price_scale": np.linspace(0.5, 2, count).tolist(),
        "every_hours": 0.5,
    }
    return on_scenario("solve", "premium", small, horizon_hours=8760, regimes=table)


def a_backtest(days: float, small: bool = False) -> Work:
    """Made-up prices, with three years of history."""
    times = pd.date_range("2022-01-01", "2026-01-02", freq="15min")
    generator = np.random.default_rng(0)
    forecast = pd.Series(0.08 + 0.02 * np.sin(times.hour / 3.8), times, name="USD/kWh")
    actual = forecast + lfilter([1], [1, -0.8], 0.005 * generator.standard_t(2.5, len(times)))
    window = {"start": "2022-01-16" if small else "2025-01-01", "horizon_hours": 24 if small else 24 * days}
    return once(backtest, load_scenario("premium").to_dict() | window | {"price": forecast[::4]}, actual)


def a_bound(stations: int, hours: float, small: bool = False) -> Work:
    """Solve the first stations of `network-100`, under their share of its limit."""
    if small:
        stations = 4
        hours = 1
    keys = load_scenario("network-100").to_dict()
    limit = keys["power_limit"]["constant"] * stations / 100
    return once(solve, keys | {"stations": keys["stations"][:stations], "power_limit": limit, "horizon_hours": hours})


def a_plan(job: Callable[..., Any], days: int, prices: str, small: bool = False) -> Work:
    """Plan or size a station with 21 batteries and 130 cars a day."""
    city = Path(__file__).parent.parent / "tests/data/plans/city.toml"
    keys: dict[str, Any] = {"start": "2025-01-01", "horizon_hours": 24 * (3 if small else days)}
    if prices == "dated":
        hourly = 0.15 + 0.08 * np.sin(np.arange(24 * days) / 3.82) + np.random.default_rng(0).normal(0, 0.03, 24 * days)
        keys["price"] = {"values": hourly.tolist(), "every_hours": 1}
    else:
        keys["peak_charges"] = [
            {"per_kw": 20},
            {"per_kw": 25, "days": "weekdays", "hours": "16:00-21:00"},
            {"per_kw": 6, "days": "weekdays", "hours": "08:00-16:00"},
        ]
    built: dict[str, Any] = {"durations": city.with_name("durations.csv"), "patience_minutes": 10, "swap_minutes": 4}
    return once(partial(plan if small else job, **built), load_scenario(city, **keys))


def plans() -> None:
    """Print the time and memory of the search for a table."""
    print("| | time, memory |\n|---|---:|")
    print(f"| `plan`, a month under the tariff | {apart(a_plan, plan, 31, 'tariff')} |", flush=True)
    print(f"| `plan`, a year under the tariff | {apart(a_plan, plan, 365, 'tariff')} |", flush=True)
    print(f"| `size`, 25 sizes for that year | {apart(a_plan, size_station, 365, 'tariff')} |", flush=True)
    print(f"| `plan`, 3 days of dated prices | {apart(a_plan, plan, 3, 'dated')} |", flush=True)
    print(f"| `plan`, 30 days of dated prices | {apart(a_plan, plan, 30, 'dated')} |", flush=True)


def jobs() -> None:
    """Print how the longer jobs grow."""
    cases: dict[str, tuple[Callable[..., Work], Any]] = {
        "962 steps of {:,} family envs": (family_steps, 1024),
        "`ppo:family` on {} stations of a suite": (suite, 20),
        "solving a year with {} regimes": (regimes, 3),
        "solving a network of {} stations": (partial(a_bound, hours=48), 10),
        "solving ten stations for {} hours": (partial(a_bound, 10), 48),
        "a backtest of {} days": (a_backtest, 36.5),
    }
    print("| | as named | ten times that |\n|---|---:|---:|")
    for name, (make, size) in cases.items():
        print(f"| {name.format(size)} | {apart(make, size)} | {apart(make, 10 * size)} |", flush=True)


if __name__ == "__main__":
    everything = peers, training, scoring, values, plans, large, growth, jobs, first, numba
    parts = {part.__name__: part for part in everything}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
        print()
