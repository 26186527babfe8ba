"""Some episodes of the plain loop, watched closely. A faster path must agree with them before it is used."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.adapters.batching import are_equal
from evswap_baselines.adapters.user_state import parts_of, stream_states
from evswap_baselines.playing.player import Player
from evswap_baselines.playing.recording import Episodes
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.simulator import Listener

IDLE_DRAW_DECISIONS = 50_000
"""An agent that draws random numbers counts as deterministic if they change none of this many decisions."""


class DisagreementError(Exception):
    """A faster path does not play as the plain loop does."""


class _Draws(Listener):
    """Notes which random streams are drawn from while a wrapped env plays. That shows even a draw that rarely acts."""

    def __init__(self, bare: Any, env: Any) -> None:
        bare.simulator.listeners.append(self)
        self._bare = bare
        self._env = env
        self._seeded_state = None
        self._global_before = stream_states()
        self._own_before = self._own_states()
        self.from_the_envs_seed = False

    def _own_states(self) -> list[bytes]:
        added = [value for name, value in vars(self._bare).items() if name != "_np_random"]
        return stream_states(parts_of(self._env, *added))

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        self._seeded_state = self._bare.np_random.bit_generator.state

    def after_step(self, outcome: Floats) -> None:
        self.from_the_envs_seed |= self._bare.np_random.bit_generator.state != self._seeded_state

    def finish(self) -> None:
        """Look at the other streams, once the episodes are over."""
        self.global_after = stream_states()
        self.from_global_streams = self.global_after != self._global_before
        self.from_own_generators = self._own_states() != self._own_before


class Evidence:
    """Plays the plain loop with the user's own agent, before anything else has been asked of it.

    Attributes:
        episodes: What reached the bare env.
        inputs: For each episode, what the agent was given at each decision: an observation and its masks.
        has_state: Whether the agent returned a recurrent state.
        draws: Which random streams the wrappers drew from, and whether they or the agent drew from the global ones.
        agent_draws_its_own: Whether the agent drew from a generator of its own.
    """

    def __init__(self, player: Player, seeds: Sequence[int]) -> None:
        self._player = player
        self.seeds = seeds
        self.inputs: list[list[Any]] = []
        self._actions: list[list[Any]] = []
        actor = player.actor()

        def act(env: Any, observation: Any) -> Any:
            given = observation, actor.masks_in(env)
            self.inputs[-1].append(copy.deepcopy(given))
            action = actor.act(*given)
            self._actions[-1].append(copy.deepcopy(action))
            return action

        def begin_acting(env: Any) -> Callable[[Any], Any]:
            self._action_space = env.action_space
            self.inputs.append([])
            self._actions.append([])
            actor.begin(env.action_space)
            return lambda observation: act(env, observation)

        own_before = stream_states(parts_of(player.info.agent))
        self.episodes, self.draws = self._play(begin_acting)
        self.agent_draws_its_own = stream_states(parts_of(player.info.agent)) != own_before
        self.has_state: bool = actor.has_state

    def _play(self, begin_acting: Callable[[Any], Callable[[Any], Any]]) -> tuple[Episodes, _Draws]:
        watchers = []
        played = self._player.play_plainly(self.seeds, begin_acting, lambda *envs: watchers.append(_Draws(*envs)))
        episodes = Episodes.join(list(played))
        watchers[0].finish()
        return episodes, watchers[0]

    @property
    def decides_every_step(self) -> bool:
        """Whether the agent chose an action for each step of the bare env."""
        return all(len(inputs) == self.episodes.rules.shape[1] for inputs in self.inputs)

    @cached_property
    def wrappers_draw(self) -> bool:
        """Whether the wrappers are random. Where it could be the agent that drew, they play its actions without it."""
        if self.draws.from_the_envs_seed or self.draws.from_own_generators:
            return True
        if not (self.draws.from_global_streams and self._player.info.wrappers.are_opaque):
            return False
        scripts = iter(copy.deepcopy(self._actions))

        def begin_acting(env: Any) -> Callable[[Any], Any]:
            script = next(scripts)
            return lambda observation: script.pop(0) if len(script) > 1 else script[0]

        return self._play(begin_acting)[1].from_global_streams

    @property
    def agent_may_draw(self) -> bool:
        """Whether the agent drew random numbers, or the wrappers did so from a stream that it could share."""
        return self.agent_draws_its_own or self.draws.from_global_streams

    def _answers_again(self, actor: Any, episode: int) -> bool:
        """Ask about a whole episode's observations in another order. A count of the steps is then back in phase."""
        inputs = self.inputs[episode]
        are_the_same = True
        for decision in np.random.default_rng(episode).permutation(len(inputs)).tolist():
            actor.begin(self._action_space, decision)
            action = actor.act(*copy.deepcopy(inputs[decision]))
            are_the_same &= are_equal(action, self._actions[episode][decision])
        return are_the_same

    @cached_property
    def repeats_itself(self) -> bool:
        """Whether the agent's actions follow from its inputs alone. If so, asking it out of turn does no harm."""
        if self.has_state:
            return False
        if self._player.info.is_known_code:
            return self._player.deterministic
        try:
            return self._answers_again(self._player.actor(on_a_copy=True), episode=0)
        except Exception:  # the user's own code runs here, and may need its observations in turn
            return False

    @cached_property
    def draws_are_idle(self) -> bool:
        """Whether an agent that draws is deterministic all the same, like ε-greedy with ε = 0.

        Only a draw that is made at every decision can be tried often enough to show that.
        """
        actor = self._player.actor(on_a_copy=True)
        actor.begin(self._action_space, decisions=1)
        before = stream_states(), stream_states(parts_of(actor.agent))
        actor.act(*copy.deepcopy(self.inputs[0][len(self.inputs[0]) // 2]))
        if (stream_states(), stream_states(parts_of(actor.agent))) == before:
            return False
        rounds = -(-IDLE_DRAW_DECISIONS // len(self.inputs[0]))
        return all(self._answers_again(actor, each % len(self.inputs)) for each in range(rounds))
