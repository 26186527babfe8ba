"""The built-in policies for networks. Each has Stable-Baselines3's ``predict``."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from evswap_baselines.mdp.forward import ForwardPass, Totals
from evswap_baselines.networks.bound import bound_of, by_station, problems_of, solve_each
from evswap_baselines.networks.joint import evaluate_jointly, joint_optimum, why_no_optimum
from evswap_baselines.networks.knapsack import cheapest_choices, usable_capacities
from evswap_baselines.networks.shares import best_fixed_shares
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.errors import InputError, TooLargeError, unknown
from evswap_gym.ids import NETWORK_ENV
from evswap_gym.networks.encoder import decode, network_encoder_of
from evswap_gym.networks.feeder import FITS, Feeder, NetworkActions

NETWORK_POLICY_NAMES = ("lagrangian", "optimal", "uncoordinated", "fixed-shares", "always-on", "never", "random")
"""The built-in policies of a network."""
_INDIFFERENCE = 1e-3
"""An uncoordinated station does without chargers that would gain less than this share of its penalty."""


class NetworkPolicy(ABC):
    """A built-in policy for one network and action mode. Make one with ``make_policy``.

    Args:
        feeder: The network, laid out as arrays.
        action_mode: The action mode that it plays in.
    """

    env_id = NETWORK_ENV
    name = "policy"
    """What scores call it."""
    note: str | None = None
    is_exact = False
    """Whether ``exact_totals`` can be called."""

    def __init__(self, feeder: Feeder, action_mode: str) -> None:
        self.feeder = feeder
        self.scenario = feeder.network
        self.action_mode = action_mode
        self._action_map = NetworkActions(feeder, action_mode)
        self.action_space = self._action_map.space()
        self.observation_space = network_encoder_of(feeder).space()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Choose the requests.

        Args:
            observation: One observation of ``EVSwapNetwork-v0``, or a batch.
            state: Ignored, as the policy has no memory.
            episode_start: Ignored.
            deterministic: Ignored.

        Returns:
            The action or the batch of actions, and None for the state.

        Raises:
            InputError: The observation is not one of this network.
        """
        rows = np.asarray(observation)
        if rows.shape[-1:] != self.observation_space.shape:
            raise InputError(f"expected observations of shape {self.observation_space.shape}, but got {rows.shape}")
        steps, depleted = decode(self.feeder, rows.reshape(-1, rows.shape[-1]))
        # The kernels index with these unchecked.
        requests = self._requests(np.clip(steps, 0, self.feeder.steps - 1), np.clip(depleted, 0, self.feeder.batteries))
        return self._action_map.as_actions(requests.astype(np.int64).reshape(*rows.shape[:-1], -1)), None

    @abstractmethod
    def _requests(self, steps: Ints, depleted: Ints) -> Ints:
        """Return the chargers that each station requests, for each row of ``depleted`` (rows, M)."""

    def exact_totals(self) -> Totals:
        """Return the expected totals of an episode on the policy's own network."""
        return evaluate_jointly(self.feeder, self._requests)


class _Lagrangian(NetworkPolicy):
    """Grants what minimises the sum of the bound's Q within the limit, with this step's price taken out."""

    def __init__(self, feeder: Feeder, action_mode: str) -> None:
        super().__init__(feeder, action_mode)
        self._bound = bound_of(feeder)
        problems = problems_of(feeder)
        self._starts = np.append(0, np.cumsum(problems.actions))
        self._stations = np.repeat(np.arange(len(feeder.stations)), problems.actions)
        chargers = np.arange(self._starts[-1]) - self._starts[self._stations]
        self._option_kw = chargers * feeder.charger_kw[self._stations]
        self._entries = problems.offsets[self._stations] + chargers
        self._usable_kw = usable_capacities(feeder.limit_kw * FITS, feeder.charger_kw)

    def _requests(self, steps: Ints, depleted: Ints) -> Ints:
        entries = self._entries + (depleted * (self.feeder.chargers + 1))[:, self._stations]
        costs = self._bound.q_values[steps[:, None], entries] - self._bound.prices[steps, None] * self._option_kw
        return cheapest_choices(costs, self._option_kw, self._starts, self._usable_kw[steps])


class _Optimal(NetworkPolicy):
    is_exact = True

    def __init__(self, feeder: Feeder, action_mode: str) -> None:
        if cause := why_no_optimum(feeder):
            raise TooLargeError(f"this network is too large for its exact optimum: {cause}. Take 'lagrangian'")
        super().__init__(feeder, action_mode)
        self._optimum = joint_optimum(feeder)

    def _requests(self, steps: Ints, depleted: Ints) -> Ints:
        return self._optimum.grants(steps, depleted)


class _Separate(NetworkPolicy):
    """Each station looks its request up in a table (steps, N + 1) of its own.

    If the requests always fit the limit, the stations do not affect each other, and each is scored exactly by itself.
    """

    def __init__(self, feeder: Feeder, action_mode: str, tables: list[Ints]) -> None:
        super().__init__(feeder, action_mode)
        self._table = np.hstack(tables).astype(np.int16)
        self._first_states = np.cumsum(feeder.batteries + 1) - (feeder.batteries + 1)
        most_kw = np.maximum.reduceat(self._table, self._first_states, axis=1) @ feeder.charger_kw
        self.is_exact = bool(np.all(most_kw <= feeder.limit_kw * FITS))

    def _requests(self, steps: Ints, depleted: Ints) -> Ints:
        return self._table[steps[:, None], self._first_states + depleted]

    def exact_totals(self) -> Totals:
        totals = []
        tables = np.split(self._table, self._first_states[1:], axis=1)
        for station, table in zip(track(self.feeder.stations, "Scoring each station"), tables, strict=True):
            forward = ForwardPass(station, "chargers")
            for step, requests in enumerate(table):
                forward.advance(station.during(step), requests[None])
            totals.append(list(vars(forward.totals()).values()))
        return Totals(*np.sum(totals, axis=0).tolist())


class _Random(NetworkPolicy):
    def __init__(self, feeder: Feeder, action_mode: str, seed: int | None) -> None:
        super().__init__(feeder, action_mode)
        # Its own branch of the seed, so that an env with the same seed shares no draws with it.
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0)))

    def _requests(self, steps: Ints, depleted: Ints) -> Ints:
        return self._generator.integers(self.feeder.chargers + 1, size=depleted.shape)


def _unpriced_q_values(feeder: Feeder, most_chargers: Ints) -> list[Floats]:
    return by_station(feeder, solve_each(feeder, np.zeros(feeder.steps), most_chargers, keep_q_values=True).q_values)


def _uncoordinated_tables(feeder: Feeder) -> list[Ints]:
    q_values = _unpriced_q_values(feeder, np.repeat(feeder.chargers[:, None], feeder.steps, axis=1))
    return [
        (own <= own.min(axis=2, keepdims=True) + _INDIFFERENCE * station.penalty).argmax(axis=2)
        for station, own in zip(feeder.stations, q_values, strict=True)
    ]


def _fixed_share_tables(feeder: Feeder) -> list[Ints]:
    most_chargers = best_fixed_shares(feeder).most_chargers
    return [
        np.where(np.arange(own.shape[2]) <= most[:, None, None], own, np.inf).argmin(axis=2)
        for most, own in zip(most_chargers, _unpriced_q_values(feeder, most_chargers), strict=True)
    ]


def _constant_tables(feeder: Feeder, requests: Ints) -> list[Ints]:
    sizes = zip(feeder.batteries, requests, strict=True)
    return [np.full((feeder.steps, batteries + 1), request, np.int16) for batteries, request in sizes]


def network_policy(name: str, feeder: Feeder, action_mode: str, seed: int | None = None) -> NetworkPolicy:
    """Return one of the ``NETWORK_POLICY_NAMES``."""
    match name:
        case "lagrangian":
            return _Lagrangian(feeder, action_mode)
        case "optimal":
            return _Optimal(feeder, action_mode)
        case "uncoordinated":
            return _Separate(feeder, action_mode, _uncoordinated_tables(feeder))
        case "fixed-shares":
            return _Separate(feeder, action_mode, _fixed_share_tables(feeder))
        case "always-on":
            return _Separate(feeder, action_mode, _constant_tables(feeder, feeder.chargers))
        case "never":
            return _Separate(feeder, action_mode, _constant_tables(feeder, np.zeros_like(feeder.chargers)))
        case "random":
            return _Random(feeder, action_mode, seed)
    raise unknown("policy for a network", name, NETWORK_POLICY_NAMES)
