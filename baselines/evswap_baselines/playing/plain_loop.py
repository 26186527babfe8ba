"""The plain loop. A policy's score is the mean cost, in the bare env, of the episodes that this loop plays.

Every other path is only a faster way to the same number, and must agree with this one before it is used.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import gymnasium

from evswap_baselines.playing.recording import Episodes, Recording


def plain_loop(
    env_id: str,
    env_arguments: dict[str, Any],
    wrapper: Callable[[Any], Any],
    begin_acting: Callable[[Any], Callable[[Any], Any]],
    seeds: Iterable[int],
    reset_arguments: dict[str, Any],
) -> Iterator[Episodes]:
    """Play one episode after another in one env, and yield what reached the bare env in each.

    Args:
        env_id: What to give ``gym.make``.
        env_arguments: The scenario or the family, and the action mode.
        wrapper: A function from the bare env to the env that the agent plays in.
        begin_acting: Is given that env as an episode begins, and returns a function from an observation to an action.
        seeds: One for each episode.
        reset_arguments: On a suite, the options that say which station to play.
    """
    bare = gymnasium.make(env_id, **env_arguments).unwrapped
    recording = Recording(bare.simulator)  # type: ignore[attr-defined]
    env = wrapper(bare)
    for seed in seeds:
        observation, _ = env.reset(seed=seed, **reset_arguments)
        recording.begin()
        act = begin_acting(env)
        terminated = False
        while not (terminated or recording.is_over):
            observation, _, terminated, _, _ = env.step(act(observation))
        yield recording.take()
