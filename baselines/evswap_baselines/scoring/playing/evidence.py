"""The first episodes of the plain loop, watched closely. A faster path must agree with them before it is used."""

import copy
from collections.abc import Sequence
from typing import Any

from evswap_baselines.scoring.agent.fingerprint import StateWatch
from evswap_baselines.scoring.agent.guest import global_draws
from evswap_baselines.scoring.playing.plain_loop import PlainLoop, Player
from evswap_baselines.scoring.playing.recording import Episodes
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.simulator import Listener

_WORK_FOR_A_DECISION = 3
"""The microseconds that may go into fingerprints for each decision. A small agent is looked at often."""


class DisagreementError(Exception):
    """A faster path does not play as the plain loop does. The message says how that shows."""


class HasMemoryError(DisagreementError):
    """The state of the agent or of its wrappers has changed on a faster path."""


class _EnvDraws(Listener):
    """Notes whether wrappers draw from the bare env's generator, which the env itself uses only at a reset."""

    def __init__(self, bare: Any) -> None:
        bare.simulator.listeners.append(self)
        self._bare = bare
        self._seeded_state = None
        self.has_drawn = False

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        self._seeded_state = self._bare.np_random.bit_generator.state

    def after_step(self, outcome: Floats) -> None:
        self.has_drawn |= self._bare.np_random.bit_generator.state != self._seeded_state


class Evidence:
    """Plays the first episodes of a score with the user's own agent, before anything else has been asked of it.

    Attributes:
        loop: The plain loop, which can go on from here.
        episodes: What reached the bare env.
        inputs: For each episode, what the agent was given at each decision: an observation and its masks.
        agent: Whether the agent's state has changed.
        wrappers: The same for its wrappers.
        shared_by_wrappers: The same for what all copies of the wrappers have in common, such as their classes.
        draws_from_the_env: Whether the wrappers drew from the env's generator.
        draws_globally: Whether they or the agent drew from a global random stream.
    """

    def __init__(self, player: Player, seeds: Sequence[int]) -> None:
        wrappers = player.info.wrappers
        idle_bare = idle_env = None
        if wrappers.are_opaque:
            idle_bare = player.make_bare_env()
            idle_env = wrappers(idle_bare)
        self.seeds = seeds
        self.loop = loop = PlainLoop(player, seeds[0])
        self.inputs: list[list[Any]] = []
        self.agent = StateWatch(player.info.agent)
        self._watched_env = loop.env if wrappers.are_opaque else None
        self.shared_by_wrappers = StateWatch(idle_env, idle_bare)
        self._decisions = 0
        env_draws = _EnvDraws(loop.bare)
        # Other threads, such as Dask's, draw from Python's stream. Stable-Baselines3's own networks never do.
        may_use_pythons = not player.info.has_only_known_code or self.agent.first.has_users_code
        before = global_draws(may_use_pythons)
        played = []
        for seed in seeds:
            self.inputs.append([])
            played.append(loop.play(seed, self._watch))
        self.look()
        self.shared_by_wrappers.look()
        loop.bare.simulator.listeners.remove(env_draws)
        self.episodes = Episodes.join(played)
        self.draws_from_the_env = env_draws.has_drawn
        self.draws_globally = global_draws(may_use_pythons) != before

    def _watch(self, observation: Any, masks: Any) -> None:
        """Keep the inputs. Look at the state after the first decision, in an episode's middle, and now and then."""
        if not self._decisions:  # wrappers may set themselves up at their first reset
            self.wrappers = StateWatch(self._watched_env, self.loop.bare)
            self._decisions_between_looks = (
                2 + (self.agent.first.work + self.wrappers.first.work) // _WORK_FOR_A_DECISION
            )
        is_in_the_middle = len(self.inputs) == 2 and len(self.inputs[1]) == len(self.inputs[0]) // 2
        if is_in_the_middle or self._decisions % self._decisions_between_looks == 1:
            self.look()
        self._decisions += 1
        self.inputs[-1].append(copy.deepcopy((observation, masks)))

    def look(self) -> bool:
        """Return whether the agent and its wrappers are as they were at first, and have been whenever it looked."""
        return all([self.agent.look(), self.wrappers.look()])

    @property
    def decides_every_step(self) -> bool:
        """Whether the agent chose an action for each step of the bare env."""
        return all(len(inputs) == self.episodes.rules.shape[1] for inputs in self.inputs)
