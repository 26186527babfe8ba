"""Many episodes side by side, with one call of the agent for each step of them all."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.scoring.agent.batching import row_of, stacked
from evswap_baselines.scoring.agent.fingerprint import Fingerprint
from evswap_baselines.scoring.playing.evidence import HasMemoryError
from evswap_baselines.scoring.playing.plain_loop import Player
from evswap_baselines.scoring.playing.recording import Episodes, Recording
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.simulator import Listener, Simulator

Watch = Callable[[int, list[Any]], None]
"""Is told the number of each decision, and what the agent is given in each episode: an observation and its masks."""


class _Hold(Listener):
    """Puts a station back into one state after its reset and after each step."""

    def __init__(self, simulator: Simulator) -> None:
        self.state = 0
        self._layout = simulator.layout
        simulator.listeners.insert(0, self)
        simulator.leave_fast_path()  # which would report the state before it is put back

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        states = states_of(self._layout.station_in(0))
        regimes, numbers = np.divmod([self.state], len(states))
        self._place = np.zeros(1, np.int64), regimes, states.counts[numbers]
        self._layout.place(*self._place)

    def after_step(self, outcome: Floats) -> None:
        self._layout.place(*self._place)


class SideBySide:
    """Envs that each have their own copy of the agent's wrappers. They are made as they are needed, and used again.

    Args:
        player: The agent and its scenario. A copy of the agent plays.
        holds_states: Whether each station is held in one state for a whole episode, which shows what the agent sees
            and does at every step in that state.
    """

    def __init__(self, player: Player, holds_states: bool = False) -> None:
        self._player = player
        self._actor = player.info.actor(player.deterministic, on_a_copy=True)
        self._holds_states = holds_states
        self._envs: list[Any] = []
        self._recordings: list[Recording] = []
        self._holds: list[_Hold] = []
        self._bare_envs: list[Any] = []

    def _add_env(self) -> None:
        bare = self._player.make_bare_env()
        self._bare_envs.append(bare)
        self._recordings.append(Recording(bare.simulator))
        if self._holds_states:
            self._holds.append(_Hold(bare.simulator))
        self._envs.append(self._player.info.wrappers(bare))

    def play(self, seeds: Sequence[int], watch: Watch, states: Sequence[int] = (), in_batches: bool = True) -> Episodes:
        """Play an episode for each seed. Without ``in_batches`` the agent is asked about one env after another.

        Raises:
            HasMemoryError: The wrappers change in a held state, or remember an episode after their next reset.
        """
        while len(self._envs) < len(seeds):
            self._add_env()
        for hold, state in zip(self._holds, states, strict=False):
            hold.state = state
        envs = self._envs[: len(seeds)]
        recordings = self._recordings[: len(seeds)]
        actor = self._actor
        observations = [self._reset(row, seed) for row, seed in enumerate(seeds)]
        at_first = self._memories(len(seeds))
        for recording in recordings:
            recording.begin()
        actor.begin(envs[0].action_space)
        playing = list(range(len(envs)))
        decision = 0
        while playing:
            inputs = [(seen, actor.masks_in(env)) for seen, env in zip(observations, envs, strict=True)]
            watch(decision, inputs)
            if in_batches:
                batch = actor.act_on_batch(*stacked(inputs), len(envs))
                actions = [row_of(batch, row) for row in range(len(envs))]
            else:
                actions = []
                for given in inputs:
                    actor.begin(envs[0].action_space, decision)
                    actions.append(actor.act(*given))
            for row in list(playing):
                observations[row], _, terminated, _, _ = envs[row].step(actions[row])
                if terminated or recordings[row].is_over:
                    playing.remove(row)
            decision += 1
        played = Episodes.join([recording.take() for recording in recordings])
        if not self._holds_states:
            self._reset(0, seeds[0])
        if self._memories(len(seeds)) != at_first:
            raise HasMemoryError(f"{self._player.info.wrappers} has memory: its state changes as it plays")
        return played

    def _reset(self, row: int, seed: int) -> Any:
        return self._envs[row].reset(seed=seed, **self._player.reset_arguments)[0]

    def _memories(self, count: int) -> list[bytes]:
        """Return the state of the wrappers in each held state, or else that of the first env's."""
        rows = range(count if self._holds_states else 1)
        return [Fingerprint(self._envs[row], self._bare_envs[row]).memory for row in rows]


def play_without_wrappers(
    player: Player, seeds: Sequence[int], keep_steps: bool, report: Callable[[float], None]
) -> Episodes:
    """Play the plain loop's episodes in one simulator, for an agent whose wrappers at most normalise."""
    actor = player.info.actor(player.deterministic, on_a_copy=True)
    actor.begin(player.task.action_map.space())
    normalize = player.info.wrappers.normalize
    simulator = Simulator(player.task, len(seeds))
    recording = Recording(simulator, keep_steps=keep_steps)
    simulator.reset(np.arange(len(seeds)), [np.random.default_rng(seed) for seed in seeds])  # as Gymnasium seeds an env
    recording.begin()
    observations = simulator.observe()
    steps = simulator.last_steps.item(0)
    for step in range(steps):
        report(step / steps)
        if normalize is not None:
            observations = normalize(observations)
        observations = simulator.step(actor.act_on_batch(observations, None, len(seeds)))[0]
    return recording.take()
