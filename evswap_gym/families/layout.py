"""The task of ``EVSwapFamily-v0``: each env draws a station of its own at every reset.

Listed stations each have a slot of the timetable. Generated ones are written into their env's slot at a reset.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache, partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.limits import MAX_FAMILY_STEPS
from evswap_gym.errors import InputError, TooLargeError
from evswap_gym.families import generator
from evswap_gym.families.encoder import FamilyEncoder, FamilyTables, make_tables, tables_of
from evswap_gym.families.family import Family, why_not_in_a_family
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.simulation import events, mixed_stations
from evswap_gym.simulation.dispatch import power_space, powered_chargers, whole_actions
from evswap_gym.simulation.mixed_stations import MixedLayout
from evswap_gym.simulation.reset_options import OneOrEach, StockOptions
from evswap_gym.simulation.station import Station, station_of
from evswap_gym.simulation.task import ActionMap, Task

_STEPS_PER_HOUR = round(1 / generator.STEP_HOURS)
_STEPS = generator.HOURS * _STEPS_PER_HOUR
_GENERATED_AHEAD = 32
"""The stations that a single env generates at once, as one costs nearly as much as many."""
OFFSETS = (-(10**5), -4, -2, -1, 0, 1, 2, 10**5)
"""In threshold mode, charging goes on while more batteries are depleted than now plus this offset.

The ends mean "on" and "off". A threshold far from the present stock acts as one of those, so a learner has few actions
to tell apart at any size.
"""
SHARES = 20
"""In chargers mode, action a runs a / 20 of the chargers."""
_BATTERIES_PER_OFFSET = 50
"""Offsets are doubled from this many batteries on, and so forth, because more happens in a step."""
_OFFSETS = np.array(OFFSETS)
_COUNTS = {"threshold": len(OFFSETS), "chargers": SHARES + 1, "power": 0}


def family_task(family: Family, action_mode: str) -> Task:
    """Return the task of ``EVSwapFamily-v0`` for a family."""
    action_map = FamilyActions(action_mode)
    for member in family.listed:
        if cause := why_not_in_a_family(member.scenario):
            raise InputError(f"{member.name}: {cause}")
    steps = sum(member.scenario.horizon_hours / member.scenario.step_hours for member in family.listed)
    if steps > MAX_FAMILY_STEPS:
        raise TooLargeError(f"the family's stations have {steps:,.0f} steps in all; the limit is {MAX_FAMILY_STEPS:,}")
    lay_out = partial(_ListedLayout if family.listed else _GeneratedLayout, family)
    return Task(FAMILY_ENV, family, lay_out, FamilyEncoder(), action_map)


class _FamilyOptions(StockOptions):
    station: OneOrEach | None = None


class FamilyLayout(MixedLayout):
    """``numbers`` holds the number of each env's station."""

    options_class = _FamilyOptions
    tables: FamilyTables

    def __init__(self, family: Family, num_envs: int) -> None:
        super().__init__(num_envs)
        self.family = family
        self.numbers = np.full(num_envs, family.start)

    def pack(self, action_mode: str, observation_tables: Sequence[Floats]) -> None:
        super().pack(action_mode, observation_tables)
        # A new env can be asked for its scenario and its observation before any reset.
        first_station = _FamilyOptions.parse({"station": self.family.start})
        self.reset(np.arange(self.num_envs), [np.random.default_rng(0)] * self.num_envs, first_station)

    def _slots_for(self, envs: Ints, numbers: Ints, generators: Sequence[Generator]) -> Ints:
        """Return the slots that hold these stations, after writing them there if that is needed."""
        return numbers - self.family.start

    def reset(self, envs: Ints, generators: Sequence[Generator], options: _FamilyOptions) -> None:
        chosen = self._chosen_numbers(options)
        if not len(envs):
            return
        self.seed(envs, generators)
        numbers = self._draw_numbers(envs, generators) if chosen is None else chosen[envs]
        self.start(envs, numbers, generators, options)

    def start(self, envs: Ints, numbers: Ints, generators: Sequence[Generator], options: Any) -> None:
        """Put the envs at the start of these stations, and leave their random streams as they are."""
        self.assign(envs, self._slots_for(envs, numbers, generators))
        self.numbers[envs] = numbers
        if not options.sets_the_start:
            return
        for env in envs.tolist():
            default = self.state.item(events.COUNTS, env)
            depleted = options.depleted_of(self.state.item(events.BATTERIES, env), 1, default)
            self.state[events.STEP, env] = options.step_among(self.step_starts(self.slots[env]))
            self.place(np.array([env]), np.zeros(1, np.int64), np.array([[depleted]]))

    def _chosen_numbers(self, options: _FamilyOptions) -> Ints | None:
        """Return the station that the options choose for each env, if they do."""
        if options.station is None:
            return None
        if len(options.station) not in (1, self.num_envs):
            raise InputError(
                f"station must be one number, or one for each of the {self.num_envs} envs, "
                f"but has {len(options.station)}"
            )
        numbers = self.family.numbers
        for number in options.station:
            if number not in numbers:
                raise InputError(f"station must be from {numbers[0]} to {numbers[-1]}, not {number}")
        return np.broadcast_to(options.station, self.num_envs)

    def _draw_numbers(self, envs: Ints, generators: Sequence[Generator]) -> Ints:
        first = self.family.start
        size = self.family.size
        if size == 1:
            return np.full(len(envs), first)
        streams = [generators[env].bit_generator for env in envs.tolist()]
        numbers = [first + stream.random_raw() % size for stream in streams]
        # In a far larger family than there are envs, two of them practically never meet.
        if self.distinct_stations and 1 < self.num_envs <= size < 1000 * self.num_envs**2:
            taken = set(np.delete(self.numbers, envs).tolist())
            for place, stream in enumerate(streams):
                while numbers[place] in taken:
                    numbers[place] = first + stream.random_raw() % size
                taken.add(numbers[place])
        return np.array(numbers, np.int64)

    def parameters(self) -> Floats:
        """Return the station parameters that ``encoder`` names, with a column for each env."""
        return self.tables.parameters[self.slots].T

    def complete_info(self, info: dict[str, Any]) -> dict[str, Any]:
        info["station"] = self.numbers.copy()
        return info

    def complete_one_info(self, info: dict[str, Any]) -> None:
        info["station"] = self.numbers.item(0)


class _ListedLayout(FamilyLayout):
    def __init__(self, family: Family, num_envs: int) -> None:
        super().__init__(family, num_envs)
        self._stations = [station_of(member.scenario) for member in family.listed]
        self.fill_slots(self._stations)
        by_table = zip(*map(tables_of, self._stations), strict=True)
        self.tables = FamilyTables(*map(np.concatenate, by_table))

    def station_in(self, column: int) -> Station:
        return self._stations[self.slots[column]]


class _GeneratedLayout(FamilyLayout):
    """The steps of an hour share one piece of the timetable."""

    shortest_step_hours = generator.STEP_HOURS

    def __init__(self, family: Family, num_envs: int) -> None:
        super().__init__(family, num_envs)
        slots = num_envs
        if num_envs == 1:
            slots = _GENERATED_AHEAD
        blank = np.ones((slots, _STEPS))
        steps = np.arange(_STEPS + 1)
        first_pieces = steps // _STEPS_PER_HOUR
        spans = np.column_stack([first_pieces, first_pieces + (steps < _STEPS)])
        self.tables = make_tables(blank[:, :5], blank, blank)
        self.constants = np.zeros((slots, 6))
        self.row_hours = np.tile(steps * generator.STEP_HOURS, slots)
        self.first_rows = np.arange(slots + 1) * (_STEPS + 1)
        self._spans = spans + generator.HOURS * np.arange(slots)[:, None, None]
        self._pieces = np.zeros((slots, generator.HOURS, 4))
        self._in_slots: list[int] = []
        self._last_generator: Generator | None = None

    def station_in(self, column: int) -> Station:
        return _generated_station(self.family, int(self.numbers[column]))

    def _slots_for(self, envs: Ints, numbers: Ints, generators: Sequence[Generator]) -> Ints:
        if self.num_envs > 1:
            self._write_slots(envs, numbers)
            return envs
        number = int(numbers[0])
        if number not in self._in_slots:
            self._in_slots = [number, *self._coming_numbers(generators[0])]
            self._write_slots(np.arange(len(self._in_slots)), np.array(self._in_slots))
        self._last_generator = generators[0]
        return np.array([self._in_slots.index(number)])

    def _coming_numbers(self, source: Generator) -> list[int]:
        """Return the stations that the next resets will draw. An env that has just been seeded may be again."""
        if source is not self._last_generator:
            return []
        draws = deepcopy(source.bit_generator).random_raw(2 * (_GENERATED_AHEAD - 1))
        return (self.family.start + draws[1::2] % self.family.size).tolist()  # a key comes before each

    def _write_slots(self, slots: Ints, numbers: Ints) -> None:
        stations = generator.generate(numbers, self.family.stream)
        mean_hours = stations.mean_hours
        step_hours = np.full(len(slots), generator.STEP_HOURS)
        pieces = np.empty((len(slots), generator.HOURS, 4))
        pieces[..., events.HOURS] = (step_hours / mean_hours)[:, None]
        pieces[..., events.ALLOWED] = stations.chargers[:, None]
        pieces[..., events.ARRIVAL_RATE] = stations.demand * mean_hours[:, None]
        pieces[..., events.CHARGER_COST] = stations.cost * stations.penalty[:, None]
        events.table_in(self.memory, events.PIECES, float).reshape(len(self.constants), -1, 4)[slots] = pieces
        usable_chargers = np.minimum(stations.chargers, stations.batteries)
        sizes = np.column_stack([stations.batteries, usable_chargers, step_hours, mean_hours, stations.penalty])
        fresh = make_tables(sizes, stations.cost, stations.demand * generator.STEP_HOURS, _STEPS_PER_HOUR)
        for table, rows in zip(self.tables, fresh, strict=True):
            table.reshape(len(self.constants), -1)[slots] = rows.reshape(len(slots), -1)
        self.constants[slots, mixed_stations.LAST_STEP] = _STEPS
        self.constants[slots, mixed_stations.BATTERIES] = stations.batteries
        self.constants[slots, mixed_stations.PENALTY] = stations.penalty
        self.constants[slots, mixed_stations.CHARGE_KWH] = stations.charger_kw * mean_hours
        self.constants[slots, mixed_stations.CHARGERS] = stations.chargers


@lru_cache(maxsize=64)
def _generated_station(family: Family, number: int) -> Station:
    return station_of(family.member(number).scenario)


class FamilyActions(ActionMap):
    """One action space for stations of all sizes: thresholds relative to the stock, or shares of the chargers."""

    def __init__(self, mode: str) -> None:
        if mode not in _COUNTS:
            raise InputError(f"a family's action mode is 'threshold', 'chargers' or 'power', not {mode!r}")
        self.mode = mode
        self.count = _COUNTS[mode]

    def space(self) -> spaces.Space[Any]:
        if self.mode == "power":
            return power_space()
        return spaces.Discrete(self.count)

    def rules(self, actions: Any, steps: Any, depleted: Any, batteries: Any, chargers: Any) -> Ints:
        if self.mode == "power":
            return powered_chargers(actions, chargers)
        chosen = whole_actions(actions, self.count, self.mode)
        if self.mode == "chargers":
            return np.asarray(_share(chosen, chargers))
        return np.minimum(np.maximum(_threshold(_OFFSETS[chosen], depleted, batteries), 0), batteries)

    def rule(self, action: int, depleted: int, batteries: int, chargers: int) -> int:
        if self.mode == "chargers":
            return int(_share(action, chargers))
        return min(max(_threshold(OFFSETS[action], depleted, batteries), 0), batteries)


def _share(action: Any, chargers: Any) -> Any:
    return (action * chargers + SHARES // 2) // SHARES


def _threshold(offset: Any, depleted: Any, batteries: Any) -> Any:
    return depleted + offset * (1 + batteries // _BATTERIES_PER_OFFSET)
