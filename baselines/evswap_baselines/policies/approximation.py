"""Playing a policy that was solved for a simpler charging distribution on the true grid station.

Each true battery is placed in the approximation's phase with the least expected time left that is at
least its own, or failing that the longest. The approximation's optimum says how many chargers to run
in that state, and the true station gives them to the batteries with the least time left.
"""

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.solvers.grid import GridTables, actions_for_chargers
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Ints
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.model.charging import Bimodal, Discrete
from evswap_gym.simulation.station import Station, station_of


def approximate(scenario: Scenario, kind: str) -> Scenario:
    """Return the station with one of the two distributions of section 6.3.3 in place of its discrete one."""
    distribution = scenario.charging
    if not isinstance(distribution, Bimodal | Discrete):
        raise InputError(f"the {kind} approximation is for bimodal or discrete charging, not {distribution.kind}")
    if kind == "exponential":
        charging = {"kind": "exponential", "mean_hours": station_of(scenario).phases.mean_hours}
    else:
        rates = np.kron(np.diag(2 / np.array(distribution.hours)), [[-1, 1], [0, -1]])
        charging = {
            "kind": "phase_type",
            "initial": np.kron(distribution.probabilities, [1, 0]).tolist(),
            "rates": rates.tolist(),
        }
    return load_scenario(scenario, charging=charging, dispatch="grid")


def approximate_policy(approximation: ScenarioLike, scenario: ScenarioLike, action_mode: str = "chargers") -> Policy:
    """Return the optimal policy of a simpler station, to be played on the true one.

    Args:
        approximation: The simpler station, with grid dispatch.
        scenario: The true station, with grid dispatch.
        action_mode: The action mode of the env that it is to play in.

    Returns:
        A policy with Stable-Baselines3's ``predict``.

    Raises:
        InputError: The two stations do not fit each other.
    """
    return TransferredPolicy(
        station_of(load_one_station(scenario, "approximate_policy")),
        action_mode,
        station_of(load_one_station(approximation, "approximate_policy")),
    )


class TransferredPolicy(Policy):
    """The optimum of a simpler station, played on the true one."""

    name = "approximate"

    def __init__(self, station: Station, action_mode: str, simpler: Station) -> None:
        super().__init__(station, action_mode)
        same = [
            (each.batteries, each.chargers, each.steps, each.scenario.step_hours, len(each.regimes))
            for each in (station, simpler)
        ]
        if simpler.on_grid:
            solution = optimum_of(simpler, with_policy=True)
        else:
            solution = None
        if not (station.on_grid and isinstance(solution, GridTables)) or same[0] != same[1]:
            raise InputError(
                "both scenarios must use grid dispatch, with the same batteries, chargers, steps and regimes"
            )
        self._solution = solution
        self._simpler = simpler
        order = simpler.phases.priority
        rank = np.searchsorted(simpler.phases.hours_left[order], station.phases.hours_left * (1 - 1e-6))
        self._placement = np.eye(len(order), dtype=np.int16)[order[np.minimum(rank, len(order) - 1)]]
        self._every_state: Ints | None = None

    def _mapped(self, counts: Ints) -> Ints:
        return states_of(self._simpler).number(counts @ self._placement)

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        chargers = self._solution.arrays["chargers"][steps, regimes, self._mapped(counts)]
        return actions_for_chargers(chargers, counts, slice(None), self._dispatch)

    def everywhere(self, step: int) -> Ints:
        counts = states_of(self.station).counts
        if self._every_state is None:
            self._every_state = self._mapped(counts)
        chargers = self._solution.arrays["chargers"][step][:, self._every_state]
        return np.array([actions_for_chargers(each, counts, slice(None), self._dispatch) for each in chargers])
