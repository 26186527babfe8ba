"""The simulator of ``EVSwapFamily-v0``: each copy points at a station of its own.

Each station's time is counted in mean charging times, so all charge at the rate 1 and share one kernel call.
Listed stations each have a slot of the timetable. Generated ones are written into their copy's slot at a reset.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import lru_cache
from operator import index
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.validation import Whole
from evswap_gym.errors import InputError
from evswap_gym.families import generator, outlook
from evswap_gym.families.controls import Controls
from evswap_gym.families.family import Family, obstacle
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.one_station import spans_of
from evswap_gym.simulation.simulator import ResetOptions, Simulator
from evswap_gym.simulation.station import Station, station_of

_PER_HOUR = round(1 / generator.STEP_HOURS)
_STEPS = generator.HOURS * _PER_HOUR
_LAST_STEP, _BATTERIES, _PENALTY, _CHARGER_KW, _CHARGERS, _DEPLETED = range(6)
"""The columns of ``_facts``."""
_DRAWN_AHEAD = 32
"""Stations that a single env draws at once, as one costs nearly as much as many."""
_NOTHING = np.empty((0, 0), np.float32)


class _FamilyOptions(ResetOptions):
    station: Whole | None = None


class FamilySimulator(Simulator):
    def __init__(self, family: Family, action_mode: str, copies: int) -> None:
        super().__init__(copies, phases=1)
        self.family = family
        self.controls = Controls(action_mode)
        self.names = outlook.NAMES
        self.action_mode = action_mode
        self.action_space = self.controls.space()
        self.numbers = np.zeros(copies, np.int64)
        self.slots = np.zeros(copies, np.int64)
        self._in_slots: list[int] = []
        self._last_generator: Generator | None = None
        if family.listed:
            spans, pieces = self._lay_out_listed()
        else:
            spans, pieces = self._make_slots()
        self.shortest_step_hours = min(
            (each.scenario.step_hours for each in family.listed), default=generator.STEP_HOURS
        )
        largest = int(self._facts[:, [_BATTERIES, _CHARGERS]].max(initial=64))
        dispatch = Dispatch.sized(largest, largest, np.zeros(1, np.int64), action_mode)
        moves = np.array([[0.0, 1, 1], [1, 0, 1]])
        unseen = [_NOTHING] * 3
        self.memory = events.pack(
            spans, pieces, dispatch.rules, dispatch.priority, np.ones(1), moves, *unseen, phases=1
        )
        self._chargers = np.zeros(copies, np.int64)
        self._prepare_one(_NOTHING)
        self._looking_at = (self.state, self.slots, *self.outlook)
        self._actions = len(self.controls)
        self.reset(np.arange(copies), [np.random.default_rng(0)] * copies, {"station": 0})

    def _lay_out_listed(self) -> tuple[Ints, Floats]:
        for member in self.family.listed:
            if cause := obstacle(member.scenario):
                raise InputError(f"{member.name}: {cause}")
        stations = [station_of(member.scenario) for member in self.family.listed]
        self.outlook = outlook.FamilyTables(*map(np.concatenate, zip(*map(outlook.tables_of, stations), strict=True)))
        self.row_hours = np.concatenate([station.step_edges for station in stations])
        self._bases = np.cumsum([0, *(station.steps + 1 for station in stations)])
        facts = []
        spans = []
        pieces = []
        count = 0
        for station in stations:
            mean = station.phases.mean_hours
            scenario = station.scenario
            sizes = station.steps, station.batteries, station.penalty, scenario.charger_kw * mean, station.chargers
            facts.append([*sizes, scenario.initial_depleted])
            spans.append(spans_of(station) + count)
            pieces.append(station.timetable.pieces[:, 0] * [1 / mean, mean, mean, 1])
            count += len(pieces[-1])
        self._facts = np.array(facts, dtype=float)
        return np.concatenate(spans), np.concatenate(pieces)

    def _make_slots(self) -> tuple[Ints, Floats]:
        """The steps of an hour share one piece."""
        if self.copies > 1:
            copies = self.copies
        else:
            copies = _DRAWN_AHEAD
        blank = np.ones((copies, _STEPS))
        self.outlook = outlook.outlook(blank[:, :5], blank, blank)
        self._facts = np.zeros((copies, 6))
        self.row_hours = np.tile(np.arange(_STEPS + 1) * generator.STEP_HOURS, copies)
        self._bases = np.arange(copies + 1) * (_STEPS + 1)
        steps = np.arange(_STEPS + 1)
        spans = np.column_stack([steps // _PER_HOUR, steps // _PER_HOUR + (steps < _STEPS)])
        return spans + generator.HOURS * np.arange(copies)[:, None, None], np.zeros((copies, generator.HOURS, 4))

    def _write_slots(self, copies: Ints, drawn: generator.GeneratedStations) -> None:
        mean = drawn.mean_hours
        step = np.full(len(copies), generator.STEP_HOURS)
        pieces = np.empty((len(copies), generator.HOURS, 4))
        pieces[..., events.HOURS] = (step / mean)[:, None]
        pieces[..., events.ALLOWED] = drawn.chargers[:, None]
        pieces[..., events.ARRIVAL_RATE] = drawn.demand * mean[:, None]
        pieces[..., events.CHARGER_COST] = drawn.cost * drawn.penalty[:, None]
        events.table_in(self.memory, events.PIECES, float).reshape(len(self._facts), -1, 4)[copies] = pieces
        sizes = np.column_stack(
            [drawn.batteries, np.minimum(drawn.chargers, drawn.batteries), step, mean, drawn.penalty]
        )
        fresh = outlook.outlook(sizes, drawn.cost, drawn.demand * generator.STEP_HOURS, _PER_HOUR)
        for table, rows in zip(self.outlook, fresh, strict=True):
            table.reshape(len(self._facts), -1)[copies] = rows.reshape(len(copies), -1)
        self._facts[copies, _LAST_STEP] = _STEPS
        facts = drawn.batteries, drawn.penalty, drawn.charger_kw * mean, drawn.chargers
        self._facts[copies, _BATTERIES:_DEPLETED] = np.column_stack(facts)

    def station_in(self, copy: int) -> Station:
        return _station(self.family, int(self.numbers[copy]))

    def parameters(self) -> Floats:
        """The rows that ``outlook`` names, with a column for each copy."""
        return self.outlook.parameters[self.slots].T

    def keys(self) -> dict[str, Any]:
        return self.family.keys()

    def _choose(self, copies: Ints, drawing: Sequence[Generator]) -> Ints:
        size = self.family.size
        numbers = [each.bit_generator.random_raw() % size if size > 1 else 0 for each in drawing]
        if self.keeps_apart and 1 < self.copies <= size < 1000 * self.copies**2:
            taken = set(np.delete(self.numbers, copies).tolist())
            for place, each in enumerate(drawing):
                while numbers[place] in taken:
                    numbers[place] = each.bit_generator.random_raw() % size
                taken.add(numbers[place])
        return np.array(numbers, np.int64)

    def reset(self, copies: Ints, generators: Sequence[Generator], options: Mapping[str, Any] | None = None) -> None:
        start = _FamilyOptions.parse(options or {})
        drawing = [generators[copy] for copy in copies.tolist()]
        if start.station is not None and start.station >= self.family.size:
            raise InputError(f"station must be from 0 to {self.family.size - 1}, not {start.station}")
        if not drawing:
            return
        self._seed(copies, drawing)
        if start.station is None:
            numbers = self._choose(copies, drawing)
        else:
            numbers = np.full(len(copies), start.station)
        if self.copies == 1 and not self.family.listed:
            self._draw_ahead(int(numbers[0]), drawing[0])
        self.move_in(copies, numbers)
        if start.time_hours or start.depleted is not None or start.phase_counts is not None:
            for copy, slot in zip(copies.tolist(), self.slots[copies].tolist(), strict=True):
                self.steps[copy] = start.step_among(self.row_hours[self._bases[slot] : self._bases[slot + 1] - 1])
                batteries, usually = self._facts[slot, [_BATTERIES, _DEPLETED]].astype(int).tolist()
                self.place(copy, 0, np.array([start.depleted_of(batteries, 1, usually)]))

    def _draw_ahead(self, number: int, source: Generator) -> None:
        """Have this station in a slot. Unless the env has just been seeded, add those of the resets to come."""
        if number not in self._in_slots:
            ahead = 2 * (_DRAWN_AHEAD - 1) * (source is self._last_generator)  # a reset takes a key, then a station
            self._in_slots = [
                number,
                *(deepcopy(source.bit_generator).random_raw(ahead)[1::2] % self.family.size).tolist(),
            ]
            self._write_slots(
                np.arange(len(self._in_slots)), generator.draw(np.array(self._in_slots), self.family.stream)
            )
        self._last_generator = source

    def move_in(self, copies: Ints, numbers: Ints) -> None:
        """Give the copies these stations, at time 0."""
        if self.family.listed:
            slots = numbers
        else:
            slots = copies
        state = self.state
        if self._in_slots:
            slots = np.array([self._in_slots.index(numbers[0])])
        elif not self.family.listed:
            self._write_slots(copies, generator.draw(numbers, self.family.stream))
        facts = self._facts[slots].T
        self.numbers[copies] = numbers
        self.slots[copies] = slots
        self._chargers[copies] = facts[_CHARGERS]
        state[events.STEP, copies] = 0
        state[events.BASE, copies] = self._bases[slots]
        state[events.LAST_STEP, copies] = facts[_LAST_STEP]
        state[events.BATTERIES, copies] = facts[_BATTERIES]
        state.view(float)[events.PENALTY, copies] = facts[_PENALTY]
        state.view(float)[events.CHARGER_KW, copies] = facts[_CHARGER_KW]
        state[events.COUNTS, copies] = facts[_DEPLETED]
        state[-1, copies] = facts[_BATTERIES] - facts[_DEPLETED]

    def observe(self) -> Floats:
        flat = np.empty(self.copies * len(self.names), np.float32)
        outlook.observe(flat, *self._looking_at)
        return flat.reshape(self.copies, -1)

    def step_one(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        try:
            action = index(action)
            state = self.state
        except TypeError:
            return self._step_one_slowly(action)
        if self.watchers or not 0 <= action < self._actions:
            return self._step_one_slowly(action)
        rule = self.controls.rule(
            action, state.item(events.COUNTS), state.item(events.BATTERIES), self._chargers.item(0)
        )
        _, reward, finished, info = self._run_one(rule)
        observation = np.empty(len(self.names), np.float32)
        info["station"] = self.numbers.item(0)
        outlook.observe(observation, *self._looking_at)
        return observation, reward, finished, info

    def _advance(self, actions: Any, outcome: Floats) -> tuple[Floats, int]:
        rules = self.controls.rules(actions, self.state[events.COUNTS], self.state[events.BATTERIES], self._chargers)
        finished = events.advance(rules, _NOTHING, outcome, self.state, self.memory, *self._parts)[0]
        return self.observe(), finished

    def info(self, outcome: Floats) -> dict[str, Any]:
        return super().info(outcome) | {"station": self.numbers.copy()}


def _station(family: Family, number: int) -> Station:
    if family.listed:
        return station_of(family.listed[number].scenario)
    return _generated(family, number)


@lru_cache(maxsize=64)
def _generated(family: Family, number: int) -> Station:
    return station_of(family.member(number).scenario)
