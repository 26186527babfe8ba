"""A trained policy, with what is known of where it was trained."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from evswap_agents.auction import as_actions, hold_auction
from evswap_gym import InputError, Network, Scenario
from evswap_gym.networks.encoder import is_one_stations_view, station_observations


@dataclass(frozen=True)
class Agent:
    """A trained policy with Stable-Baselines3's ``predict``. Get one from ``train`` or ``load_agent``.

    Attributes:
        name: What scores call it.
        policy: The neural network.
        action_mode: The action mode that it was trained in, or None if its file does not say.
        exploration_rate: The probability of a random action when it does not play deterministically.
        scenario: The scenario that it was trained on, or None for a family or if its file does not say.
        warning: Why it may not play on the bare env as it did in training, if there is a sign of that.
        env_id: The env or the standard task that it was trained in, or None if its file does not say.
    """

    name: str
    policy: BasePolicy
    action_mode: str | None
    exploration_rate: float = 0.0
    scenario: Scenario | Network | None = None
    warning: str | None = None
    env_id: str | None = None

    @property
    def observation_space(self) -> spaces.Space[Any] | None:
        """The observations that it takes, or None if it plays networks of any size."""
        return self.policy.observation_space

    @property
    def action_space(self) -> spaces.Space[Any] | None:
        """The actions that it gives, or None if it plays networks of any size."""
        return self.policy.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """Choose actions.

        Args:
            observation: One observation, or a batch.
            state: The state of a recurrent policy.
            episode_start: For a recurrent policy, whether each env has just been reset.
            deterministic: With False, the actions are sampled.

        Returns:
            The action or the batch of actions, and the next state of a recurrent policy.
        """
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        if self.exploration_rate and not deterministic:
            explores = torch.rand(actions.shape).numpy() < self.exploration_rate
            choices = int(cast(spaces.Discrete, self.action_space).n)
            actions = np.where(explores, torch.randint(choices, actions.shape).numpy(), actions)
        return actions, state


class BiddingAgent(Agent):
    """Its policy bids for each station, and ``auction.py`` turns the bids into requests. It plays any network."""

    @property
    def observation_space(self) -> None:
        return None

    @property
    def action_space(self) -> None:
        return None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        shape = np.shape(observation)
        rows = np.asarray(observation, np.float32).reshape(-1, shape[-1])
        if is_one_stations_view(rows):
            raise InputError(
                "this agent shares the power among all the stations, so it needs the whole network's observation, and "
                "not one agent's from parallel_env; give it that env's state()"
            )
        by_station = station_observations(rows)
        bids = self.policy.predict(by_station.reshape(-1, by_station.shape[2]), deterministic=deterministic)[0]
        return as_actions(hold_auction(rows, bids), self.action_mode).reshape(*shape[:-1], -1), None
