"""A score is exact only if nothing that the agent or its wrappers hold has changed."""

import collections
import dataclasses
import enum
import functools
import importlib
import itertools
import logging
import os
import random
import sys
import threading

import gymnasium as gym
import numpy as np
import platformdirs
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from cases import named_cases
from evswap_baselines import RecordGap, evaluate, make_policy
from evswap_gym import InputError
from stations import awkward_station

STATION = awkward_station(horizon_hours=4.2, lost_swap_penalty=30)
STEPS = 12
LATE = 10**7
"""A number of calls that no check reaches."""
calls_so_far = 0


def in_an_attribute():
    class Agent:
        __slots__ = ("calls",)

        def __getstate__(self):
            return {}

        def predict(self, seen):
            self.calls = getattr(self, "calls", 0) + 1
            return 3 * (self.calls < LATE)

    return Agent()


def in_a_class():
    class Agent:
        calls = 0

        def predict(self, seen):
            type(self).calls += 1
            return 3 * (self.calls < LATE)

    return Agent()


def in_a_closure():
    calls = 0

    @torch.no_grad()
    def act(seen):
        nonlocal calls
        calls += 1
        return 3 * (calls < LATE)

    return act


def in_an_array():
    def act(calls, seen):
        calls[5000] += 1
        return 3 * int(calls[5000] < LATE)

    return functools.partial(act, np.zeros(10_000))


def count_a_call():
    global calls_so_far
    calls_so_far += 1
    return calls_so_far


def in_a_global():
    return lambda seen: 3 * (count_a_call() < LATE)


def in_a_list_that_hides_from_pickle():
    class Agent(list):
        def __getstate__(self):
            return None

        def predict(self, seen):
            self.append(1)
            return 3 * (len(self) < LATE)

    return Agent()


def on_a_built_in_policy():
    policy = make_policy("always-on", STATION)

    def act(seen):
        policy.calls = getattr(policy, "calls", 0) + 1
        return 3 * (policy.calls < LATE)

    return act


def in_a_generator():
    calls = (call for call in itertools.count())
    return lambda seen: 3 * (next(calls) < LATE)


def back_in_phase_at_each_episodes_end():
    phase = [0]

    def act(seen):
        phase[0] = (phase[0] + 1) % STEPS
        return 3

    return act


def only_in_rare_states():
    latch = collections.Counter()

    def act(seen):
        latch.update(["full at the start"] * int(np.sum(np.all(seen == FULL_AT_THE_START, axis=-1))))
        return np.full(seen.shape[:-1], 3)

    return act


FULL_AT_THE_START = gym.make("EVSwap-v0", scenario=STATION).reset(options={"depleted": STATION.batteries})[0]


class CountingNetwork(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("calls", torch.zeros(()), persistent=False)

    def forward(self, seen):
        self.calls += 1
        return torch.where(self.calls < 1e7, 3, 0)


class CountingInAnInteger(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.calls = 0

    def forward(self, seen):
        self.calls += 1
        return torch.tensor(3 if self.calls < 10_000_000 else 0)


def calling(network):
    return lambda seen: network(torch.as_tensor(seen))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "make_agent",
    [
        in_an_attribute,
        in_a_class,
        in_a_closure,
        in_an_array,
        in_a_global,
        in_a_list_that_hides_from_pickle,
        on_a_built_in_policy,
        in_a_generator,
        back_in_phase_at_each_episodes_end,
        only_in_rare_states,
        pytest.param(lambda: calling(CountingNetwork()), id="in a buffer"),
        pytest.param(lambda: calling(torch.jit.script(CountingNetwork())), id="in a scripted buffer"),
        pytest.param(lambda: calling(torch.jit.script(CountingInAnInteger())), id="in a scripted integer"),
    ],
)
def test_state_that_changes_no_action_in_the_checks_still_makes_a_score_simulated(make_agent):
    score = evaluate(make_agent(), STATION, episodes=20)

    assert score.method == "simulated"
    assert "state" in score.note


@named_cases(
    "source",
    {
        "imported at the top": "import tally\ndef act(seen):\n    tally.inner.calls += 1\n    return 3",
        "imported in the function": "def act(seen):\n    from tally import inner\n    inner.calls += 1\n    return 3",
        "through its function": "from tally import count\ndef act(seen):\n    count()\n    return 3",
    },
)
def test_a_counter_in_another_module_of_the_users_is_found(source, tmp_path, monkeypatch):
    (tmp_path / "inner_tally.py").write_text("calls = 0")
    (tmp_path / "tally.py").write_text("import inner_tally as inner\ndef count():\n    inner.calls += 1")
    (tmp_path / "counting_agent.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("inner_tally", "tally", "counting_agent"):
        sys.modules.pop(name, None)

    assert evaluate(importlib.import_module("counting_agent").act, STATION, episodes=20).method == "simulated"


class Level(enum.IntEnum):
    FULL = 3


@dataclasses.dataclass(frozen=True)
class Settled:
    level: Level = Level.FULL
    log: logging.Logger = logging.getLogger("agent")  # noqa: RUF009

    @property
    def chargers(self):
        return int(self.level)

    def predict(self, seen):
        self.log.debug("asked about %s", platformdirs.user_cache_dir())
        return self.chargers


def network():
    torch.manual_seed(0)
    return torch.nn.Sequential(
        torch.nn.Linear(19, 8), torch.nn.BatchNorm1d(8), torch.nn.Dropout(), torch.nn.Linear(8, 4)
    )


def calling_predict(policy):
    return lambda seen: policy.predict(seen)[0]


def greedy(layers, mode_afterwards=True):
    def act(seen):
        layers.eval()
        with torch.no_grad():
            actions = layers(torch.as_tensor(seen).reshape(-1, 19)).argmax(-1)
        layers.train(mode_afterwards)
        return actions

    return act


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@named_cases(
    "make_agent",
    {
        "a dataclass that calls other libraries": Settled,
        "a bound method": lambda: Settled().predict,
        "a built-in policy in a function": lambda: calling_predict(make_policy("hjb-instant", STATION)),
        "a network": lambda: greedy(network()),
        "a scripted network": lambda: greedy(torch.jit.script(network()), mode_afterwards=False),
    },
)
def test_an_agent_that_holds_only_constants_is_exact(make_agent):
    assert evaluate(make_agent(), STATION, episodes=20).method == "exact"


def test_wrappers_that_only_keep_books_leave_a_score_exact():
    def with_books(env):
        return gym.wrappers.TimeLimit(gym.wrappers.RecordEpisodeStatistics(RecordGap(env)), 99)

    assert evaluate(lambda seen: 3, STATION, wrapper=with_books).method == "exact"


class Curriculum(gym.ActionWrapper):
    """It switches the chargers off from its 31st episode on."""

    episodes = 0

    def reset(self, **keywords):
        self.count()
        return self.env.reset(**keywords)

    def count(self):
        self.episodes += 1

    def action(self, action):
        return action if self.episodes <= 30 else 0


class SharedCurriculum(Curriculum):
    def count(self):
        SharedCurriculum.episodes += 1


@pytest.mark.parametrize("wrapper", [Curriculum, SharedCurriculum])
def test_a_schedule_across_episodes_is_played_from_its_first_episode(wrapper):
    early, late = (evaluate(name, STATION, episodes=episodes) for name, episodes in (("always-on", 30), ("never", 30)))
    never = evaluate("never", STATION, episodes=60)

    score = evaluate(lambda seen: np.full(seen.shape[:-1], 3), STATION, wrapper=wrapper, episodes=60)

    total = 30 * early.simulated_cost.mean + 60 * never.simulated_cost.mean - 30 * late.simulated_cost.mean
    assert (score.method, score.path) == ("simulated", "plain loop")
    assert 60 * score.simulated_cost.mean == pytest.approx(total)


class Timetable:
    """It charges in the first half of an episode, and takes only batches."""

    step = 0

    def reset(self):
        self.step = 0

    def predict(self, rows):
        self.step += 1
        return np.full(len(rows[:, 0]), 3 * (self.step <= STEPS // 2))


@named_cases("policy", {"the agent": Timetable(), "its method": Timetable().predict})
def test_an_agents_reset_is_called_before_each_episode(policy):
    env = gym.make("EVSwap-v0", scenario=STATION)
    env.reset()
    halfway = [env.step(0)[0] for _ in range(STEPS // 2)][-1]
    time_left = env.unwrapped.observation_names.index("time_left")
    by_the_clock = evaluate(lambda seen: 3 * int(seen[time_left] > halfway[time_left]), STATION, episodes=40)

    score = evaluate(policy, STATION, episodes=40)

    assert score.simulated_cost.mean == pytest.approx(by_the_clock.simulated_cost.mean)


def test_a_failed_call_that_cannot_be_undone_is_refused():
    calls = []

    def act(rows):
        calls.append(1)
        return np.full(len(rows[:, 0]), 3)

    with pytest.raises(InputError, match="fails on a single observation"):
        evaluate(act, STATION)


def test_a_cross_check_that_contradicts_the_table_ends_exactness(monkeypatch):
    monkeypatch.setenv("CALLS", "0")

    def warms_up(seen):
        os.environ["CALLS"] = str(int(os.environ["CALLS"]) + 1)  # no fingerprint sees this
        return 3 * (int(os.environ["CALLS"]) < 1000)

    score = evaluate(warms_up, STATION, episodes=200)

    assert score.method == "simulated"
    assert "cross-check" in score.note


def small_model(**policy_kwargs):
    return PPO("MlpPolicy", gym.make("EVSwap-v0", scenario=STATION), policy_kwargs=policy_kwargs, seed=0)


def test_a_plain_network_is_exact_while_another_thread_draws():
    """Dask's workers have such a thread."""
    model = small_model()
    is_done = threading.Event()

    def draw():
        while not is_done.wait(1e-4):
            random.random()

    thread = threading.Thread(target=draw)
    thread.start()
    try:
        score = evaluate(model)
    finally:
        is_done.set()
        thread.join()

    assert score.method == "exact"


def test_a_network_with_a_part_that_draws_is_simulated():
    class RarelyBlind(FlattenExtractor):
        def forward(self, observations):
            return observations * (random.random() > 1 / LATE)

    assert evaluate(small_model(features_extractor_class=RarelyBlind)).method == "simulated"
