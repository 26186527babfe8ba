"""What an agent is scored on while it trains: its station or network, or a validation suite."""

from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import count_all_states
from evswap_baselines.policies.catalogue import baseline_policies
from evswap_baselines.scoring.agent.resolving import Policies
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.measuring.optima import StationOptima, optima_of
from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_baselines.scoring.result.results import SuiteScore
from evswap_baselines.scoring.suites import places_in, score_suite
from evswap_baselines.values.regret import regret_map_if_any
from evswap_gym import Family, Network, load_family
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV, STATION_ENV
from evswap_gym.tasks import Stations, env_id_of

Figures = dict[str, Any]
"""One entry of ``GapCallback.history``."""

_TAGS = {
    STATION_ENV: {
        "gap_percent": "gap/gap_percent",
        "learning_gap_percent": "gap/learning_gap_percent",
        "gap": "money/gap",
        "expected_cost": "money/expected_cost",
        "served_share": "money/served_share",
    },
    FAMILY_ENV: {
        "gap_percent": "gap/median_gap_percent",
        "p90_gap_percent": "gap/p90_gap_percent",
        "learning_gap_percent": "gap/median_learning_gap_percent",
        "expected_cost": "money/mean_expected_cost",
    },
    NETWORK_ENV: {
        "bound_gap_percent": "gap/bound_gap_percent",
        "gap_percent": "gap/gap_percent",
        "expected_cost": "money/expected_cost",
        "served_share": "money/served_share",
    },
}
"""TensorBoard's tag for each figure. The first is the main one."""
_MAIN_GAPS = {STATION_ENV: "gap", FAMILY_ENV: "median gap", NETWORK_ENV: "gap to the lower bound"}
_VALIDATION_STATIONS = 32
_STATIONS_DRAWN = 3
_REGRET_EPISODES = 64
_PLAIN_EPISODES = 256
"""The episodes of a simulated score, with regrets and without."""
_NETWORK_STATION_EPISODES = 2000
"""A network's episodes times its stations."""


def default_suite() -> Family:
    """Return the stations that an agent for a family is scored on, unless it is given others."""
    return load_family("validation", _VALIDATION_STATIONS)


class Validation:
    """Scores agents on one scenario, or on each station of a suite."""

    def __init__(self, stations: Stations, action_mode: str, env_id: str | None = None) -> None:
        kind = env_id_of(stations)
        self.tags = _TAGS[kind]
        self.main_figure = next(iter(self.tags))
        self.main_gap_name = _MAIN_GAPS[kind]
        self.action_mode = action_mode
        self._suite = None
        if isinstance(stations, Family):
            self._suite = stations
            self._members = stations.members()
            self._places = places_in(stations, self._members)
        else:
            self._places = [Place(stations)]
        self._optima = [optima_of(place.scenario, action_mode) for place in self._places]
        self._settings = Settings(action_mode, env_id, fallback_episodes=self._episodes())

    def entrants(self, policies: Policies, wrapper: Wrapper | None = None) -> Entrants:
        """Return these policies, ready for ``figures`` and ``pictures``."""
        return Entrants(policies, self._settings, wrapper)

    def _episodes(self) -> int:
        first = self._optima[0]
        if not isinstance(first, StationOptima):
            return max(8, min(_PLAIN_EPISODES, _NETWORK_STATION_EPISODES // len(first.stations)))
        if first.why_too_slow:
            return _PLAIN_EPISODES
        return max(4, _REGRET_EPISODES // len(self._places))

    @property
    def decisions(self) -> int:
        """About how many times one score asks the agent what a station should do."""
        total = 0
        for optima in self._optima:
            per_step = len(optima.stations) * self._episodes()
            if isinstance(optima, StationOptima) and not optima.why_too_slow:
                per_step = count_all_states(optima.station)
            total += per_step * optima.stations[0].steps
        return total

    def figures(self, entrants: Entrants, is_checked: bool = True) -> list[Figures]:
        """Return each policy's "method", and the figures that ``tags`` names.

        Without ``is_checked``, the paths that have agreed with the plain loop before are taken on trust.
        """
        if self._suite is not None:
            return [_suite_figures(each) for each in score_suite(entrants, self._suite, self._members, is_checked)]
        scores = entrants.scores(self._places[0], is_checked=is_checked)
        return [{key: getattr(score, key) for key in ("method", *self.tags)} for score in scores]

    @property
    def baseline_names(self) -> list[str]:
        """The built-in policies that stand beside an agent."""
        first, *others = (baseline_policies(place.scenario, self.action_mode) for place in self._places)
        return [name for name in first if all(name in possible for possible in others)]

    @cached_property
    def baselines(self) -> dict[str, Figures]:
        """Their figures."""
        names = self.baseline_names
        return dict(zip(names, self.figures(self.entrants(names)), strict=True))

    def pictures(self, entrants: Entrants) -> dict[str, Any]:
        """Return the first policy's figures by name, with the main one first. TensorBoard sorts them by these names."""
        from evswap_baselines.figures import agents, networks  # loads matplotlib

        evaluators = [entrants.evaluators(place, is_checked=False)[0] for place in self._places[:_STATIONS_DRAWN]]
        if isinstance(evaluators[0].scenario, Network):
            return {"power": networks.agent_power_figure(evaluators[0])}
        known = {index: regrets for index, regrets in enumerate(map(regret_map_if_any, evaluators)) if regrets}
        if not known:
            return {}
        if self._suite is not None:
            return {"threshold": agents.stations_figure({self._members[index].name: known[index] for index in known})}
        (regrets,) = known.values()
        return {
            "threshold": agents.threshold_figure(regrets),
            "what_it_does": agents.policy_figure(regrets),
            "where_it_loses": agents.regret_figure(regrets),
        }


def _suite_figures(suite: SuiteScore) -> Figures:
    is_exact = all(score.method == "exact" for score in suite.stations)
    return {
        "method": "exact" if is_exact else "simulated",
        "gap_percent": suite.median_gap_percent,
        "p90_gap_percent": suite.p90_gap_percent,
        "learning_gap_percent": suite.median_learning_gap_percent,
        "expected_cost": float(np.mean([score.expected_cost for score in suite.stations])),
    }


def main_figure_of(figures: Figures) -> tuple[str, str]:
    """Return the key of the figure that says most about a score, and its name."""
    if figures.get("bound_gap_percent") is not None:
        return "bound_gap_percent", _MAIN_GAPS[NETWORK_ENV]
    if figures["gap_percent"] is None:
        return "expected_cost", "expected cost"
    return "gap_percent", _MAIN_GAPS[FAMILY_ENV if "p90_gap_percent" in figures else STATION_ENV]
