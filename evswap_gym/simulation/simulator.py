"""Copies of one station, stepped together. Every env is a thin layer over this."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.validation import NonNegative, Validated, Whole
from evswap_gym.errors import InputError
from evswap_gym.model.scenario import Scenario
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.observation import observer_of
from evswap_gym.simulation.station import Station, station_of


class ResetOptions(Validated):
    """Where an episode starts. The phases of ``depleted`` batteries are drawn as on arrival."""

    time_hours: NonNegative = 0.0
    depleted: Whole | None = None
    phase_counts: tuple[Whole, ...] | None = None

    def step_in(self, station: Station) -> int:
        starts = station.step_edges[:-1]
        nearest = int(np.abs(starts - self.time_hours).argmin()) if self.time_hours else 0
        if abs(starts[nearest] - self.time_hours) > 1e-6:
            raise InputError(
                f"time_hours {self.time_hours:g} is not the start of a step; the nearest is {starts[nearest]:g}"
            )
        return nearest

    def depleted_in(self, station: Station) -> int:
        depleted = station.scenario.initial_depleted if self.depleted is None else self.depleted
        if self.phase_counts is not None:
            if len(self.phase_counts) != len(station.phases):
                raise InputError(f"phase_counts must have {len(station.phases)} entries, one for each phase")
            if self.depleted not in (None, sum(self.phase_counts)):
                raise InputError("phase_counts must sum to depleted")
            depleted = sum(self.phase_counts)
        if depleted > station.batteries:
            raise InputError(f"{depleted} batteries cannot be depleted: the station has {station.batteries}")
        return depleted


def spawn_generators(seed: int | None, copies: int) -> list[np.random.Generator]:
    """Copy 0 draws what a single env would with this seed. No two seeds share a stream."""
    root = np.random.SeedSequence(seed)
    return [np.random.default_rng(sequence) for sequence in [root, *root.spawn(copies - 1)]]


class Simulator:
    def __init__(self, scenario: Scenario, action_mode: str, copies: int) -> None:
        if not isinstance(copies, int | np.integer) or copies < 1:
            raise InputError(f"the number of envs must be a whole number from 1, not {copies!r}")
        self.station = station = station_of(scenario)
        self.dispatch = Dispatch.of(station, action_mode)
        self.observer = observer_of(station)
        self.copies = copies
        self._outcome_shape = events.PHASE_HOURS + len(station.phases), copies
        self.state = np.zeros((events.COUNTS + len(station.phases) + 1, copies), np.int64)
        self.memory = events.pack(
            np.array([station.batteries, station.penalty, scenario.charger_kw, station.on_grid], dtype=float),
            station.pieces,
            station.first_piece,
            self.dispatch.rules,
            self.dispatch.priority,
            station.phases.leave_rates * (not station.on_grid),
            _moves(station),
            self.observer.by_depleted,
            self.observer.by_step,
            phases=len(station.phases),
        )

    @property
    def steps(self) -> Ints:
        return self.state[events.STEP]

    @property
    def finished(self) -> Bools:
        return self.steps == self.station.steps

    @property
    def phase_counts(self) -> Ints:
        """Depleted batteries, (copies, J)."""
        return self.state[events.COUNTS : -1].T

    def reset(
        self, copies: Ints, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None = None
    ) -> None:
        """Start new episodes in ``copies``. ``generators`` has one entry for every copy there is."""
        station, start = self.station, ResetOptions.parse(options or {})
        step, depleted = start.step_in(station), start.depleted_in(station)
        drawing = [generators[copy] for copy in copies.tolist()]
        keys = np.array([generator.bit_generator.random_raw() for generator in drawing], dtype=np.uint64)
        events.seed_streams(self.state, copies, keys.view(np.int64))
        self.steps[copies] = step
        self.state[-1, copies] = station.batteries - depleted
        if start.phase_counts is None and depleted and drawing:
            self.phase_counts[copies] = [each.multinomial(depleted, station.phases.initial) for each in drawing]
        else:
            self.phase_counts[copies] = start.phase_counts or 0

    def observe(self) -> Floats:
        observations = self.blank_observations()
        events.observe(observations, self.state, self.memory)
        return observations

    def blank_observations(self) -> Floats:
        return np.empty((self.copies, len(self.observer.names)), np.float32)

    def blank_outcome(self) -> Floats:
        return np.zeros(self._outcome_shape)

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats, int]:
        """Fresh observations, the outcome (rows as in ``events``), and how many copies are finished."""
        given = np.asarray(actions)
        if given.size != self.copies:
            raise InputError(f"expected {self.copies} actions, one for each env, but got {given.size}")
        if given.dtype.kind not in "iu":
            self.dispatch.checked(given)
        observations, outcome = self.blank_observations(), np.empty(self._outcome_shape)
        finished = events.advance(given.astype(np.int64).ravel(), observations, outcome, self.state, self.memory)
        if finished == events.REFUSED:
            self.dispatch.checked(given)
        return observations, outcome, finished

    def info(self, outcome: Floats) -> dict[str, Any]:
        """The present state and the outcome of the step, with a row for each copy."""
        times, numbers = np.empty(self.copies), np.empty((len(self.state) - events.COUNTS + 2, self.copies), np.int64)
        events.describe(times, numbers, outcome, self.state, self.station.step_edges, self.station.batteries)
        return {
            "time_hours": times,
            "depleted": numbers[0],
            "phase_counts": numbers[3:].T,
            "energy_kwh": outcome[events.ENERGY_KWH],
            "charging_cost": outcome[events.CHARGING_COST],
            "served_swaps": numbers[1],
            "lost_swaps": numbers[2],
        }


def split_info(info: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One dict for each copy, as a single env gives it."""
    columns = [list(column) if column.ndim > 1 else column.tolist() for column in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]


def _moves(station: Station) -> Floats:
    phases = station.phases
    charging = phases.step_probabilities(station.scenario.step_hours) if station.on_grid else phases.move_rates
    weights = np.vstack([charging, np.append(phases.initial, 0.0)])
    source, target = np.nonzero(weights)
    return np.column_stack([source, target, weights[source, target]])
