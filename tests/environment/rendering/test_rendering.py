import gymnasium as gym
import numpy as np
import pytest

from evswap_gym import InputError


@pytest.mark.parametrize("name", ["summer", "h2", "bimodal"])
def test_frames_change_with_the_station(name):
    env = gym.make("EVSwap-v0", scenario=name, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(40):
        env.step(1)
    assert (first.shape, first.dtype) == ((480, 640, 3), np.uint8)
    assert (env.render() != first).any()


def test_text_shows_the_time_and_the_state():
    env = gym.make("EVSwap-v0", render_mode="ansi")
    env.reset(seed=0, options={"time_hours": 39, "depleted": 20})
    assert "day 2 15:00   price 0.223/kWh" in env.render()
    assert "3 ready, 0 charging, 20 waiting" in env.render()


def test_vector_env_renders_each_copy():
    envs = gym.make_vec("EVSwap-v0", 3, render_mode="ansi")
    envs.reset(seed=0)
    for _ in range(20):
        envs.step([0, 5, 20])
    assert len(set(envs.render())) == 3


def test_human_mode_says_when_there_is_no_window(caplog):
    env = gym.make("EVSwap-v0", render_mode="human")
    env.reset()
    env.close()
    assert "no window" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_unknown_mode():
    with pytest.raises(InputError, match="did you mean 'rgb_array'"):
        gym.make("EVSwap-v0", render_mode="rgbarray")
