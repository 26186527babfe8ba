"""The env as a finite-horizon MDP: one step backwards for values, or forwards for probabilities."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from evswap_baselines.mdp import grid_kernels, uniformization
from evswap_baselines.mdp.chain import chain_of
from evswap_baselines.mdp.grid_choices import arrivals_of, choices_of, poisson_table, step_cost
from evswap_baselines.mdp.states import states_of
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station


class StepModel(Protocol):
    def action_values(self, step: int, later: Floats) -> Floats:
        """Q (actions, states): the expected cost of the step, plus ``later`` at its end."""

    def propagate(self, step: int, mass: Floats) -> tuple[Floats, Floats]:
        """From the probability (actions, states) at the step's start: that of each state at its end,
        and the expected charger-hours, charging cost and lost swaps."""


class _Continuous:
    def __init__(self, station: Station, dispatch: Dispatch) -> None:
        self.station, self._chain = station, chain_of(station)
        self._movers = np.tile(self._chain.waiting, (len(dispatch), 1, 1))
        for action, movers in enumerate(self._movers):
            movers[:-1] = dispatch.allocate(states_of(station).counts, action).T

    def _pieces(self, step: int) -> Floats:
        first_piece = self.station.first_piece
        return self.station.pieces[first_piece[step] : first_piece[step + 1]]

    def action_values(self, step: int, later: Floats) -> Floats:
        return uniformization.action_values(later, self._pieces(step), self._chain, self._movers, self.station.penalty)

    def propagate(self, step: int, mass: Floats) -> tuple[Floats, Floats]:
        return uniformization.propagate(mass, self._pieces(step), self._chain, self._movers)


class _Grid:
    def __init__(self, station: Station, dispatch: Dispatch) -> None:
        self.station, self._arrivals = station, arrivals_of(station)
        self._choices = choices_of(station, self._arrivals, dispatch)

    def action_values(self, step: int, later: Floats) -> Floats:
        station, middle = self.station, np.empty(self._arrivals.midpoint_starts[-1])
        grid_kernels.midpoint_values(middle, later, self._arrivals, poisson_table(station, step), station.penalty)
        return grid_kernels.action_values(middle, self._choices, step_cost(station, step))

    def propagate(self, step: int, mass: Floats) -> tuple[Floats, Floats]:
        station, middle = self.station, np.empty(self._arrivals.midpoint_starts[-1])
        running = grid_kernels.after_charging(middle, mass, self._choices)
        after, lost = grid_kernels.after_arrivals(middle, self._arrivals, poisson_table(station, step))
        return after, np.array([running * station.pieces[step, 0], running * step_cost(station, step), lost])


@lru_cache(maxsize=2)
def step_model(station: Station, action_mode: str) -> StepModel:
    """Allocates: check the size first."""
    return (_Grid if station.on_grid else _Continuous)(station, Dispatch.of(station, action_mode))
