"""A score is the cost of the plain Gymnasium loop, for awkward agents behind awkward wrappers.

The loop is written out here, and counts the rewards of the bare env. It shares nothing with the scorer but the env.
"""

import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import evaluate, evaluate_suite
from evswap_baselines.scoring.playing.plain_loop import episode_seeds
from evswap_gym import load_scenario
from stations import awkward_station, random_network

EPISODES = 120
SHORT = {"horizon_hours": 5.6, "lost_swap_penalty": 12}
SUITE = [awkward_station(batteries=batteries, **SHORT) for batteries in (3, 4, 5, 6, 7, 8)]
UNCHECKED_STATION = 2
"""The scorer checks its faster paths on four stations of the suite, and this is not among them."""


@dataclass(frozen=True)
class Benchmark:
    """An env, with a way to read its stock and to switch its chargers that suits one observation or a batch."""

    env_id: str
    arguments: dict
    backlog: Callable
    switch: Callable


BENCHMARKS = {
    "station": Benchmark(
        "EVSwap-v0",
        {"scenario": awkward_station(**SHORT), "action_mode": "chargers"},
        backlog=lambda seen: seen[..., 0],
        switch=lambda on: np.where(on, 3, 0),
    ),
    "suite": Benchmark(
        "EVSwapFamily-v0",
        {"family": SUITE, "action_mode": "chargers"},
        backlog=lambda seen: (1 - seen[..., 0]) / 2,
        switch=lambda on: np.where(on, 20, 0),
    ),
    "network": Benchmark(
        "EVSwapNetwork-v0",
        {"scenario": load_scenario(random_network(0, stations=2)), "action_mode": "power"},
        backlog=lambda seen: 0.5 - 0.7 * seen[..., 1],
        switch=lambda on: np.where(np.stack([on, on], axis=-1), 1.0, -1.0),
    ),
}


def plain(benchmark):
    return lambda seen: benchmark.switch(benchmark.backlog(seen) > 0.4)


def normalises(benchmark):
    return lambda seen: benchmark.switch(benchmark.backlog(2.5 * seen / np.linalg.norm(seen)) > 0.45)


def sorts(benchmark):
    def act(seen):
        median = np.sort(seen, axis=0)[len(seen) // 2]
        return benchmark.switch(benchmark.backlog(seen - median) > 0.3)

    return act


def works_in_place(benchmark):
    def act(seen):
        seen *= 0.5
        return benchmark.switch(benchmark.backlog(seen) > 0.3)

    return act


def needs_a_batch(benchmark):
    return lambda rows: benchmark.switch(benchmark.backlog(rows[:, :]) > 0.6)


def reuses_its_answer(benchmark):
    answers = {}

    def act(seen):
        action = benchmark.switch(benchmark.backlog(seen) > 0.4)
        answer = answers.setdefault(action.shape, action)
        answer[...] = action
        return answer

    return act


def counts_in_a_generator(benchmark):
    schedule = (step % 4 < 3 for step in itertools.count())
    return lambda seen: benchmark.switch(np.full(seen.shape[:-1], next(schedule)))


def remembers(benchmark):
    class Agent:
        was_low = False

        def predict(self, seen):
            is_on = np.broadcast_to(self.was_low, seen.shape[:-1])
            self.was_low = benchmark.backlog(seen) > 0.4
            return benchmark.switch(is_on)

    return Agent()


def has_a_recurrent_state(benchmark):
    class Agent:
        def predict(self, seen, state=None):
            backlog = benchmark.backlog(seen)
            return benchmark.switch((backlog if state is None else state) > 0.4), backlog

    return Agent()


def samples_each_row(benchmark):
    return lambda seen: benchmark.switch(np.random.random(seen.shape[:-1]) < benchmark.backlog(seen))


def normalises_and_samples(benchmark):
    generator = np.random.default_rng(5)

    def act(seen):
        return benchmark.switch(generator.random(seen.shape[:-1]) < benchmark.backlog(3 * seen / np.linalg.norm(seen)))

    return act


def tosses_one_coin(benchmark):
    return lambda seen: benchmark.switch((benchmark.backlog(seen) > 0.2) & (random.random() < 0.6))


STEADY_AGENTS = [plain, normalises, sorts, works_in_place, needs_a_batch]
AGENTS_WITH_MEMORY = [reuses_its_answer, counts_in_a_generator, remembers, has_a_recurrent_state]
SAMPLING_AGENTS = [samples_each_row, normalises_and_samples, tosses_one_coin]


class Bare(gym.Wrapper):
    """Changes nothing. The test then gives the scorer no wrapper."""


class Halves(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 2


class ReadsInfo(gym.Wrapper):
    """Shows the number depleted and the station's number in the first two entries."""

    def _shown(self, observation, info):
        observation[:2] = (np.sum(info["depleted"]) + info.get("station", 0)) / 8
        observation[1] *= -1
        return observation

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return self._shown(observation, info), info

    def step(self, action):
        observation, *middle, info = self.env.step(action)
        return self._shown(observation, info), *middle, info


class Delays(gym.wrappers.DelayObservation):
    def __init__(self, env):
        super().__init__(env, 1)


class KeepsARunningMean(gym.ObservationWrapper):
    """Its memory lasts from one episode to the next."""

    mean = 0.0

    def observation(self, observation):
        self.mean = 0.98 * self.mean + 0.02 * observation
        return (observation - self.mean / 2).astype(np.float32)


class NoiseFromTheEnv(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + self.np_random.normal(0, 0.3, observation.shape).astype(np.float32)


class SeededOutages(gym.ActionWrapper):
    """Three commands in ten are lost, by a generator that every copy of the wrapper starts alike."""

    def __init__(self, env):
        super().__init__(env)
        self.generator = np.random.default_rng(1)

    def action(self, action):
        if self.generator.random() < 0.3:
            return getattr(self.action_space, "low", 0)
        return action


class GlobalNoise(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + np.float32(np.random.normal(0, 0.3))


STEADY_WRAPPERS = [Bare, Halves, ReadsInfo]
WRAPPERS_THAT_THE_SEED_FIXES = [Delays, KeepsARunningMean, NoiseFromTheEnv, SeededOutages]
AGENTS = [*STEADY_AGENTS, *AGENTS_WITH_MEMORY, *SAMPLING_AGENTS]
WRAPPERS = [*STEADY_WRAPPERS, *WRAPPERS_THAT_THE_SEED_FIXES, GlobalNoise]


def costs_in_a_plain_loop(benchmark, make_agent, wrapper, seeds):
    """Return the cost of each episode in the bare env."""
    bare = gym.wrappers.RecordEpisodeStatistics(gym.make(benchmark.env_id, **benchmark.arguments), len(seeds))
    env = wrapper(bare)
    agent = make_agent(benchmark)
    options = {"station": UNCHECKED_STATION} if "family" in benchmark.arguments else None
    for seed in seeds:
        observation, _ = env.reset(seed=seed, options=options)
        state = None
        terminated = False
        while not terminated:
            if make_agent is has_a_recurrent_state:
                action, state = agent.predict(observation, state)
            elif make_agent is needs_a_batch:
                action = agent(observation[None])[0]
            else:
                action = getattr(agent, "predict", agent)(observation)
            observation, _, terminated, _, _ = env.step(action)
    return -np.array(bare.return_queue)


def score_of(benchmark, make_agent, wrapper):
    settings = {"env_id": benchmark.env_id, "episodes": EPISODES, "wrapper": None if wrapper is Bare else wrapper}
    stations, mode = benchmark.arguments.values()
    if "family" in benchmark.arguments:
        return evaluate_suite(make_agent(benchmark), stations, mode, **settings)[0].stations[UNCHECKED_STATION]
    return evaluate(make_agent(benchmark), stations, mode, **settings)


def cases():
    """Return every pair on the station, and a seeded choice of wrappers for each agent on the others."""
    chooser = random.Random(0)
    found = [("station", agent, wrapper) for agent in AGENTS for wrapper in WRAPPERS]
    found += [("network", agent, wrapper) for agent in AGENTS for wrapper in [Bare, *chooser.sample(WRAPPERS[1:], 2)]]
    found += [("suite", agent, chooser.choice(WRAPPERS[1:])) for agent in AGENTS]
    found += [("suite", normalises, Bare), ("suite", sorts, Bare), ("suite", plain, ReadsInfo)]
    return [pytest.param(*case, id=f"{case[0]}-{case[1].__name__}-{case[2].__name__}") for case in dict.fromkeys(found)]


@pytest.mark.parametrize(("name", "make_agent", "wrapper"), cases())
def test_a_score_is_the_cost_of_the_plain_loop(name, make_agent, wrapper):
    benchmark = BENCHMARKS[name]
    np.random.seed(0)
    random.seed(0)
    costs = costs_in_a_plain_loop(benchmark, make_agent, wrapper, episode_seeds(0, EPISODES))

    score = score_of(benchmark, make_agent, wrapper)

    # The margin leaves out the score's own interval, which is wide on purpose.
    standard_error = costs.std() / np.sqrt(EPISODES)
    assert score.expected_cost == pytest.approx(costs.mean(), abs=4.5 * standard_error)
    if make_agent not in [*SAMPLING_AGENTS, remembers, counts_in_a_generator] and wrapper is not GlobalNoise:
        assert score.simulated_cost.mean == pytest.approx(costs.mean(), rel=1e-9)  # the very same episodes
    is_a_function_of_the_state = make_agent in STEADY_AGENTS and wrapper in STEADY_WRAPPERS and name != "network"
    if is_a_function_of_the_state:
        assert (score.method, score.half_width) == ("exact", 0)
    else:
        assert score.method == "simulated"


@pytest.mark.parametrize(
    ("make_agent", "wrapper", "path"),
    [
        (plain, Bare, "table"),
        (normalises, Bare, "table"),
        (plain, Halves, "held states"),
        (plain, Delays, "batches"),
        (plain, NoiseFromTheEnv, "batches"),
        (has_a_recurrent_state, Bare, "batches"),
        (normalises, Delays, "plain loop"),
        (remembers, Bare, "plain loop"),
        (plain, SeededOutages, "plain loop"),
        (plain, KeepsARunningMean, "plain loop"),
    ],
)
def test_a_score_says_which_path_gave_it(make_agent, wrapper, path):
    assert score_of(BENCHMARKS["station"], make_agent, wrapper).path == path


def test_a_function_is_first_asked_about_the_observations_of_a_whole_real_episode():
    station = BENCHMARKS["station"].arguments["scenario"]
    env = gym.make("EVSwap-v0", scenario=station)
    real = [env.reset(seed=episode_seeds(0, 1)[0])[0], *(env.step(0)[0] for _ in range(15))]
    seen = []

    def idle(observation):
        seen.append(observation.copy())
        return 0

    evaluate(idle, station)

    np.testing.assert_array_equal(seen[:16], real)
