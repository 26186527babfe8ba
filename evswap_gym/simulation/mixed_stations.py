"""A layout in which the columns are different exponential stations, as in a family or a network.

Each station's time is counted in its own mean charging times. All batteries then charge at the rate 1, so one call
of the kernel steps them all. Each station has a slot: a run of rows of the timetable.
"""

from collections.abc import Sequence

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Layout

LAST_STEP, BATTERIES, PENALTY, CHARGE_KWH, CHARGERS, INITIAL_DEPLETED = range(6)
"""The columns of ``constants``."""
_MOVES = np.array([[0.0, 1, 1], [1, 0, 1]])
"""A finished charge and an arrival, each as its source, target and rate."""
_LARGEST_GENERATED = 64


class MixedLayout(Layout):
    """A subclass fills the slots, and says which slot each column plays."""

    constants: Floats
    """A row for each slot."""
    first_rows: Ints
    """Each slot's first row of the timetable, and then the number of rows."""
    _spans: Ints
    _pieces: Floats

    def __init__(self, num_envs: int, stations_per_env: int = 1) -> None:
        super().__init__(num_envs, stations_per_env)
        self.slots = np.zeros(num_envs * stations_per_env, np.int64)

    def fill_slots(self, stations: Sequence[Station]) -> None:
        """Give each of these stations a slot for good."""
        self.row_hours = np.concatenate([station.step_edges for station in stations])
        self.shortest_step_hours = min(station.scenario.step_hours for station in stations)
        self.first_rows = np.cumsum([0, *(station.steps + 1 for station in stations)])
        self.constants = np.empty((len(stations), 6))
        spans = []
        pieces = []
        pieces_so_far = 0
        for slot, station in enumerate(stations):
            mean_hours = station.phases.mean_hours
            self.constants[slot] = (
                station.steps,
                station.batteries,
                station.penalty,
                station.scenario.charger_kw * mean_hours,
                station.chargers,
                station.scenario.initial_depleted,
            )
            spans.append(station.step_spans + pieces_so_far)
            pieces.append(station.timetable.pieces[:, 0] * [1 / mean_hours, mean_hours, mean_hours, 1])
            pieces_so_far += len(pieces[-1])
        self._spans = np.concatenate(spans)
        self._pieces = np.concatenate(pieces)

    def pack(self, action_mode: str, observation_tables: Sequence[Floats]) -> None:
        largest = int(self.constants[:, [BATTERIES, CHARGERS]].max(initial=_LARGEST_GENERATED))
        dispatch = Dispatch.sized(largest, largest, np.zeros(1, np.int64), action_mode)
        tables = self._spans, self._pieces, dispatch.table, dispatch.priority, np.ones(1), _MOVES
        self.memory = events.pack(*tables, *observation_tables, phases=1)
        del self._spans, self._pieces

    def assign(self, columns: Ints, slots: Ints) -> None:
        """Put the columns at time 0 of the stations in these slots."""
        state = self.state
        constants = self.constants[slots].T
        self.slots[columns] = slots
        self.chargers[columns] = constants[CHARGERS]
        state[events.STEP, columns] = 0
        state[events.BASE, columns] = self.first_rows[slots]
        state[events.LAST_STEP, columns] = constants[LAST_STEP]
        state[events.BATTERIES, columns] = constants[BATTERIES]
        state.view(float)[events.PENALTY, columns] = constants[PENALTY]
        state.view(float)[events.CHARGER_KW, columns] = constants[CHARGE_KWH]
        state[events.COUNTS, columns] = constants[INITIAL_DEPLETED]
        state[-1, columns] = constants[BATTERIES] - constants[INITIAL_DEPLETED]

    def step_starts(self, slot: int) -> Floats:
        """Return the time at which each step of a slot's station begins."""
        return self.row_hours[self.first_rows[slot] : self.first_rows[slot + 1] - 1]
