"""Rendering a station as a picture, as text and in a window."""

import gymnasium as gym
import numpy as np
import pytest

from evswap_gym import InputError


@pytest.mark.parametrize("name", ["summer", "h2", "bimodal"])
def test_the_picture_changes_as_the_day_goes_on(name):
    env = gym.make("EVSwap-v0", scenario=name, render_mode="rgb_array")
    env.reset(seed=0)

    first_frame = env.render()
    for _ in range(40):
        env.step(1)
    later_frame = env.render()

    assert first_frame.shape == (480, 640, 3)
    assert first_frame.dtype == np.uint8
    assert (later_frame != first_frame).any()


def test_the_text_shows_the_time_and_the_state():
    env = gym.make("EVSwap-v0", render_mode="ansi")
    env.reset(seed=0, options={"time_hours": 39, "depleted": 20})

    text = env.render()

    assert "day 2 15:00   price 0.223/kWh" in text
    assert "3 ready, 0 charging, 20 waiting" in text


def test_a_vector_env_renders_each_of_its_envs():
    envs = gym.make_vec("EVSwap-v0", 3, render_mode="ansi")
    envs.reset(seed=0)

    for _ in range(20):
        envs.step([0, 5, 20])

    assert len(set(envs.render())) == 3


def test_the_human_mode_says_when_there_is_no_window(caplog):
    env = gym.make("EVSwap-v0", render_mode="human")

    env.reset()
    env.close()

    assert "no window" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_an_unknown_render_mode_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'rgb_array'"):
        gym.make("EVSwap-v0", render_mode="rgbarray")
