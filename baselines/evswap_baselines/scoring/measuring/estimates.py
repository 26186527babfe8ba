"""What simulated episodes estimate, and how sure that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evswap_baselines.mdp.forward import Totals
from evswap_baselines.running.sampling import is_beyond_chance
from evswap_baselines.scoring.measuring.optima import Optima, Optimum
from evswap_baselines.scoring.measuring.regret_sums import RegretSums
from evswap_baselines.scoring.playing.recording import NOT_PLAYED, Episodes
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.station import Station

_DECISIONS_AT_ONCE = 4096
_UNSEEN_MISTAKES = 2.5
"""A mistake that is expected this many times in all the episodes is missing from 8% of samples."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The totals of each of some episodes."""

    outcomes: Floats
    """Of shape (episodes, rows), with the rows that ``events`` names."""
    regret_cost: Floats | None
    """The regrets' base plus each episode's regrets, if there is a table of them."""
    other_starts: list[Optimum | None]
    """For each episode that began elsewhere than the scenario does, the optimum from there, if that is known."""
    arrival_keys: Ints

    @classmethod
    def of(cls, played: Episodes, optima: Optima, with_regrets: bool) -> "Sample":
        """Add up some episodes."""
        elsewhere = np.flatnonzero(~played.has_usual_start).tolist()
        if not with_regrets:
            return cls(played.outcomes, None, [None] * len(elsewhere), played.arrival_keys)
        was_played = played.rules[..., 0] != NOT_PLAYED
        regrets = RegretSums(optima, len(played))
        for episode in elsewhere:
            step = int(was_played[episode].argmax())
            regrets.begin(episode, optima, step, played.states[episode, step])
        at_once = max(1, _DECISIONS_AT_ONCE // played.rules[:, 0].size)
        for first in range(0, was_played.shape[1], at_once):
            episodes, later = np.nonzero(was_played[:, first : first + at_once])
            steps = first + later
            regrets.add(episodes, steps, played.states[episodes, steps], played.rules[episodes, steps])
        bases = np.array([regrets.optimum_of(episode).regret_base for episode in range(len(played))])
        return cls(played.outcomes, bases + regrets.sums, list(regrets.other_starts.values()), played.arrival_keys)

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        """Return the episodes of all these parts."""
        regret_costs = [part.regret_cost for part in parts if part.regret_cost is not None]
        return cls(
            np.concatenate([part.outcomes for part in parts]),
            np.concatenate(regret_costs) if regret_costs else None,
            [start for part in parts for start in part.other_starts],
            np.concatenate([part.arrival_keys for part in parts]),
        )

    @property
    def cost(self) -> Floats:
        """The plain cost of each episode."""
        return -self.outcomes[:, events.REWARD]

    def why_regrets_mislead(self, optima: Optima) -> str | None:
        """Return why the regrets do not have the mean of the costs. They do for a policy that cannot see the future."""
        if len(set(self.arrival_keys.tolist())) < len(self.arrival_keys):
            return "its wrappers repeat the arrivals of an episode"
        if self.regret_cost is not None and is_beyond_chance(self.cost - self.regret_cost, _worst_step(optima)):
            return "its regrets cannot explain its costs, as where an agent sees the arrivals to come"
        return None

    def contradicts(self, expected_cost: float, optima: Optima) -> bool:
        """Return whether chance cannot explain how far the episodes' costs are from an expected one."""
        return is_beyond_chance(self.cost - expected_cost, _worst_step(optima))

    def mean_of(self, row: int) -> float:
        """Return the mean of one row of the outcomes."""
        return float(self.outcomes[:, row].mean())

    def totals(self, estimates: Floats) -> Totals:
        """Return the estimated totals, whose cost is the mean of ``estimates``: the plain cost, or that by regret.

        The plain cost less that has a mean of zero. It serves the other totals as a control variate, so that the two
        parts of the cost add up to the whole.
        """
        luck = self.cost - estimates
        lost_demand_cost = self.cost - self.outcomes[:, events.CHARGING_COST]
        lost_swaps = self.mean_of(events.LOST)
        lost_mean = float(lost_demand_cost.mean())
        if luck.std() > 0 and lost_mean > 0:
            slope = np.clip(np.cov(lost_demand_cost, luck)[0, 1] / luck.var(ddof=1), 0, 1)
            corrected = max(lost_mean - float(slope * luck.mean()), 0.0)
            lost_swaps *= corrected / lost_mean
            lost_mean = corrected
        cost = float(estimates.mean())
        return Totals(cost, cost - lost_mean, self.mean_of(events.ENERGY_KWH), lost_swaps)


def _worst_step(optima: Optima) -> float:
    """Return about the most that one step can lose."""
    lost_swap = max(station.money_scale for station in optima.stations)
    if optima.regret_table is None:
        return lost_swap
    return max(lost_swap, optima.regret_table.largest)


def _cost_of_a_lapse(station: Station) -> float:
    """Return about the most that an episode can cost: every swap at the penalty, or at the mean price if higher."""
    charge = float(np.abs(station.step_charger_cost).mean()) * station.phases.mean_hours
    return max(station.money_scale, charge) * (station.expected_arrivals + station.batteries)


def allowance_for_rare_mistakes(optima: Optima, estimates: Floats, may_lapse: bool) -> float:
    """Return by how much mistakes could raise the mean cost, if they are too rare to be among these episodes.

    A mistake is the worst action for one step. With ``may_lapse`` it is a whole episode gone wrong.
    """
    mistake = _worst_step(optima)
    if may_lapse:
        mistake = max(mistake, math.fsum(map(_cost_of_a_lapse, optima.stations)) - float(estimates.mean()))
    return _UNSEEN_MISTAKES * mistake / len(estimates)
