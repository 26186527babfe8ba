"""What ``GapCallback`` scores an agent on: one station, or a validation draw of the family."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from evswap_baselines.mdp.states import count_all_states
from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.scoring.catalogue import SIMPLE_RULES, baseline_policies
from evswap_baselines.scoring.entrants import Entrants, entrants_of, players_for
from evswap_baselines.scoring.regret import regret_map_if_any
from evswap_baselines.scoring.scores import score_players
from evswap_baselines.scoring.suites import score_members
from evswap_gym.families.family import load_family
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

Figures = dict[str, Any]

_SIMULATED_EPISODES = 256
_VALIDATION_STATIONS = 32
_STATIONS_DRAWN = 3


class Examiner(ABC):
    tags: ClassVar[dict[str, str]]
    """TensorBoard's tag for each figure. The first two are the gaps that are charted together."""
    rows: float
    """How many times one score asks the network."""

    def __init__(self, action_mode: str) -> None:
        self.action_mode = action_mode

    @abstractmethod
    def score(self, entrants: Entrants) -> list[Figures]:
        """For each: "method", "gap_percent", "expected_cost", and the other keys of ``tags``."""

    @abstractmethod
    def pictures(self, agent: Entrants) -> dict[str, Any]: ...

    @abstractmethod
    def baseline_policies(self) -> list[str]: ...

    @cached_property
    def rules(self) -> dict[str, Figures]:
        names = self.baseline_policies()
        return dict(zip(names, self.score(entrants_of(names)), strict=True))


class StationExaminer(Examiner):
    tags: ClassVar = {
        "gap_percent": "gap/gap_percent",
        "learning_gap_percent": "gap/learning_gap_percent",
        "gap": "money/gap",
        "expected_cost": "money/expected_cost",
        "served_share": "money/served_share",
    }

    def __init__(self, station: Station, action_mode: str) -> None:
        super().__init__(action_mode)
        self._station = station
        self._exact = why_too_slow(station, Dispatch.of(station, action_mode)) is None
        self.rows = station.steps * (count_all_states(station) if self._exact else _SIMULATED_EPISODES)

    def score(self, entrants: Entrants) -> list[Figures]:
        players = players_for(entrants, self._station, self.action_mode)
        exact = self._exact and not any(player.obstacle for _, player in players)
        scores = score_players(players, None if exact else _SIMULATED_EPISODES)
        return [{key: getattr(score, key) for key in ("method", *self.tags)} for score in scores]

    def pictures(self, agent: Entrants) -> dict[str, Any]:
        from evswap_baselines import figures  # loads matplotlib

        regrets = regret_map_if_any(*players_for(agent, self._station, self.action_mode)[0])
        drawings = {
            "threshold": figures.threshold_figure,
            "policy": figures.policy_figure,
            "regret": figures.regret_figure,
        }
        if regrets:
            return {name: draw(regrets) for name, draw in drawings.items()}
        return {}

    def baseline_policies(self) -> list[str]:
        return baseline_policies(self._station, self.action_mode)


class FamilyExaminer(Examiner):
    tags: ClassVar = {
        "gap_percent": "gap/median_gap_percent",
        "p90_gap_percent": "gap/p90_gap_percent",
        "learning_gap_percent": "gap/median_learning_gap_percent",
        "expected_cost": "money/mean_expected_cost",
    }

    def __init__(self, action_mode: str) -> None:
        super().__init__(action_mode)
        self._members = load_family("validation", _VALIDATION_STATIONS).members()
        stations = [station_of(member.scenario) for member in self._members]
        self.rows = sum(station.steps * count_all_states(station) for station in stations)

    def score(self, entrants: Entrants) -> list[Figures]:
        return [
            {
                "method": "exact" if all(score.method == "exact" for score in each.stations) else "simulated",
                "gap_percent": each.median_gap_percent,
                "p90_gap_percent": each.p90_gap_percent,
                "learning_gap_percent": each.median_learning_gap_percent,
                "expected_cost": float(np.mean([score.expected_cost for score in each.stations])),
            }
            for each in score_members(entrants, self._members, self.action_mode)
        ]

    def pictures(self, agent: Entrants) -> dict[str, Any]:
        from evswap_baselines.figures.agents import stations_figure  # loads matplotlib

        maps = [
            regret_map_if_any(member.name, players_for(agent, station_of(member.scenario), self.action_mode)[0][1])
            for member in self._members[:_STATIONS_DRAWN]
        ]
        if any(maps):
            return {"threshold": stations_figure(list(filter(None, maps)))}
        return {}

    def baseline_policies(self) -> list[str]:
        return ["hjb", *SIMPLE_RULES]
