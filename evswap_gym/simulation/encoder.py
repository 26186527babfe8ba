"""What an agent sees: the state, then what depends on time alone. ``EVSwap-v0`` freezes this layout.

Everything is scaled by the station's physics and lies in [-1, 1], so no running normalisation is
needed, and an agent can be tried on another tariff. docs/environment.md defines each entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import events
from evswap_gym.simulation.station import NO_DRAW, Station
from evswap_gym.simulation.task import Encoder, Layout

_FEW_READY = {"stockout_1": 1.5, "stockout_5": 5.0}
"""Batteries over which each measure of being nearly out falls by 1/e."""
_ENDING = {"ending_1": 1.0, "ending_4": 4.0, "ending_16": 16.0}
"""Mean charging times over which each measure of being near the horizon falls by 1/e."""
_PRICE_WINDOWS = ((0, 0.5), (0.5, 1), (1, 2), (2, 4), (4, 8), (8, 24))
_DEMAND_WINDOWS = ((0, 2), (2, 8))
"""Hours ahead, counted from the end of the present step."""
_LIMIT_WINDOWS = ((0, 1), (1, 2), (2, 4), (4, 8))
_STEP_BY_STEP = 100
"""Up to this many steps ahead, it is faster to go one step at a time than to multiply the matrices."""


@dataclass(frozen=True, eq=False)
class StationEncoder(Encoder):
    """The tables from which the observations of one station are put together.

    An observation is a row of ``by_depleted``, a row of ``by_row``, the share in each phase, a flag for each regime,
    and a row of ``extra_by_step``. Row r (steps + 1) + n of ``by_row`` is for step n in regime r. The shares are left
    out where there is one phase, and the flags where there is one regime. The extras are for a limit and a final cost.
    """

    names: tuple[str, ...]
    by_depleted: Floats
    by_row: Floats
    extra_by_step: Floats
    station: Station

    def kernel_tables(self) -> tuple[Floats, Floats, Floats]:
        return self.by_depleted, self.by_row, self.extra_by_step

    def observe(self, layout: Layout) -> Floats:
        observations = np.empty((layout.num_envs, len(self.names)), np.float32)
        events.observe(observations, layout.state, layout.memory)
        return observations

    @property
    def _shares(self) -> slice:
        first = self.by_depleted.shape[1] + self.by_row.shape[1]
        return slice(first, first + len(_numbered("phase", len(self.station.phases), first=1)))

    def observe_states(self, station: Station, steps: Ints, counts: Ints) -> Floats:
        regimes = np.arange(len(station.regimes))
        return self._observe(steps[:, None, None], regimes[:, None], counts).reshape(-1, len(self.names))

    def _observe(self, steps: Ints, regimes: Ints, counts: Ints) -> Floats:
        """Return the observations in these states. The arguments broadcast, but for the phases' axis of ``counts``."""
        station = self.station
        shares = self._shares
        width = self.by_depleted.shape[1]
        rows = steps + (station.steps + 1) * regimes
        seen = np.empty((*np.broadcast_shapes(rows.shape, counts.shape[:-1]), len(self.names)), np.float32)
        seen[..., :width] = self.by_depleted[counts.sum(axis=-1)]
        seen[..., width : shares.start] = self.by_row[rows]
        first_extra = len(self.names) - self.extra_by_step.shape[1]
        seen[..., shares.stop : first_extra] = np.eye(len(station.regimes))[regimes, : first_extra - shares.stop]
        seen[..., first_extra:] = self.extra_by_step[steps]
        if counts.shape[-1] > 1:
            seen[..., shares] = counts / station.batteries
        return seen

    def decode_checked(self, observations: Floats) -> tuple[Ints, Ints, Ints]:
        """Do as ``decode``, or raise ``InputError`` for a row that the station cannot give."""
        station = self.station
        is_wrong = ~(np.abs(observations) <= 1)
        if not is_wrong.any():
            steps, regimes, counts = self.decode(observations)
            counts = np.maximum(counts, 0)
            counts[counts.sum(axis=1) > station.batteries] = 0
            steps = np.minimum(steps, station.steps)
            is_wrong = np.abs(observations - self._observe(steps, regimes, counts)) > 1e-5
            if not is_wrong.any():
                return steps, regimes, counts
        row, entry = np.argwhere(is_wrong)[0]
        which = f"observation {row}" if len(observations) > 1 else "this observation"
        raise InputError(
            f"the station cannot give {which}: its entry {self.names[entry]!r}, {observations[row, entry]:.6g}, fits "
            "no step and state. It may be of another scenario, or have passed through a wrapper"
        )

    def decode(self, observations: Floats) -> tuple[Ints, Ints, Ints]:
        """Return the step and the regime (rows), and the counts per phase (rows, J), that the observations were made
        from.
        """
        station = self.station
        shares = self._shares
        count = len(self.station.regimes)
        elapsed = (1 - observations[:, self.names.index("time_left")].astype(float)) * station.steps
        counts = observations[:, shares if len(station.phases) > 1 else slice(1)] * station.batteries
        regimes = np.zeros(len(counts), int)
        if count > 1:
            regimes = observations[:, shares.stop :][:, :count].argmax(axis=1)
        return np.rint(elapsed).astype(np.int64), regimes, np.rint(counts).astype(np.int16)


@lru_cache(maxsize=16)
def encoder_of(station: Station) -> StationEncoder:
    """Return the encoder of a station's observations."""
    depleted = np.arange(station.batteries + 1)
    by_depleted = {"depleted": depleted / station.batteries} | {
        name: np.exp(-(station.batteries - depleted) / scale) for name, scale in _FEW_READY.items()
    }
    by_row = _time_entries(station) | _price_entries(station) | _demand_entries(station)
    shares = _numbered("phase", len(station.phases), first=1)
    flags = _numbered("regime", len(station.regimes), first=0)
    extras = _extra_entries(station)
    rows = (len(station.regimes), station.steps + 1)
    return StationEncoder(
        names=(*by_depleted, *by_row, *shares, *flags, *extras),
        by_depleted=_table(by_depleted, depleted.shape),
        by_row=_table(by_row, rows),
        extra_by_step=_table(extras, rows[1:]),
        station=station,
    )


def _numbered(stem: str, count: int, first: int) -> list[str]:
    """Return a name for each phase or regime, or none if there is only one."""
    if count == 1:
        return []
    return [f"{stem}_{first + number}" for number in range(count)]


def _table(columns: dict[str, Any], shape: tuple[int, ...]) -> Floats:
    table = np.empty((*shape, len(columns)), np.float32)
    for place, column in enumerate(columns.values()):
        # Subnormal floats make a network's arithmetic many times slower.
        table[..., place] = np.where(np.abs(column) < 1e-12, 0.0, column)
    return table.reshape(int(np.prod(shape)), len(columns))


def _time_entries(station: Station) -> dict[str, Floats]:
    charges_left = (station.horizon_hours - station.step_edges) / station.phases.mean_hours
    angle = station.clock.wall_hours(station.step_edges) * 2 * np.pi / 24
    return {
        "time_left": 1 - np.arange(station.steps + 1) / station.steps,
        **{name: np.exp(-charges_left / scale) for name, scale in _ENDING.items()},
        "day_sin": np.sin(angle),
        "day_cos": np.cos(angle),
    }


def _step_ends(station: Station) -> Floats:
    return np.append(station.step_edges[1:], station.horizon_hours)


def _price_entries(station: Station) -> dict[str, Floats]:
    ends = _step_ends(station)
    horizon = station.horizon_hours
    regimes = station.regimes
    added = regimes.price_add * station.scenario.charger_kw
    ahead = expected_changes(station, station.charger_cost, regimes.price_scale, added, _PRICE_WINDOWS)

    def relative_cost(start: Floats, end: Floats, change: Floats | float) -> Floats:
        start = np.minimum(start, horizon)
        end = np.minimum(end, horizon)
        cost = station.charger_cost.means(start, end) * regimes.price_scale[:, None] + added[:, None]
        with np.errstate(over="ignore"):
            return np.tanh(
                (cost + change / np.maximum(end - start, 1e-9)) * station.phases.mean_hours / station.money_scale
            )

    now = relative_cost(station.step_edges, ends, 0.0)
    if station.known_charger_cost is not None:
        now[0, :-1] = np.tanh(station.known_charger_cost * station.phases.mean_hours / station.money_scale)
    entries = {"price": now}
    for (start, end), change in zip(_PRICE_WINDOWS, ahead, strict=True):
        difference = relative_cost(ends + start, ends + end, change) - now
        entries[f"price_change_{end:g}h"] = np.tanh(3 * difference).astype(np.float32)
    return entries


def _demand_entries(station: Station) -> dict[str, Floats]:
    ends = _step_ends(station)
    scale = station.regimes.demand_scale
    ahead = expected_changes(station, station.demand, scale, 0 * scale, _DEMAND_WINDOWS)

    def load(start: Floats, end: Floats, change: Floats | float) -> Floats:
        arrivals = (station.demand.integral(end) - station.demand.integral(start)) * scale[:, None] + change
        return np.tanh(arrivals / np.maximum(end - start, 1e-9) * station.phases.mean_hours / station.batteries)

    windows = zip(_DEMAND_WINDOWS, ahead, strict=True)
    return {
        "demand": load(station.step_edges, ends, 0.0),
        **{f"demand_{end:g}h": load(ends + start, ends + end, change) for (start, end), change in windows},
    }


def _extra_entries(station: Station) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if station.scenario.power_limit is not None:
        share = Piecewise(station.demand.edges, station.allowed / station.chargers)
        ends = _step_ends(station)
        horizon = station.horizon_hours
        entries["limit"] = share.means(station.step_edges, ends)
        for start, end in _LIMIT_WINDOWS:
            entries[f"limit_{end:g}h"] = share.means(np.minimum(ends + start, horizon), np.minimum(ends + end, horizon))
        entries = {name: np.clip(column, 0, 1) for name, column in entries.items()}
    if station.scenario.final_charge_cost:
        entries["final_cost"] = np.tanh(station.scenario.final_charge_cost / station.money_scale)
    return entries


def expected_changes(
    station: Station, schedule: Piecewise, scale: Floats, add: Floats, windows: Sequence[tuple[float, float]]
) -> list[Any]:
    """Return, for each window, what the regime's draws add on average to the integral of a quantity over it.

    In regime r the quantity is schedule × scale[r] + add[r]. Each result has the shape (R, steps + 1). A window that
    covers part of a step takes that share of the step's change.
    """
    if len(scale) == 1:
        return [0.0] * len(windows)
    in_step = np.diff(schedule.integral(station.step_edges))[:, None] * scale
    in_step += np.diff(station.step_edges)[:, None] * add
    changes = changes_ahead(station, in_step, np.array(windows) / station.scenario.step_hours)
    return [np.pad(change, ((0, 1), (0, 0))).T for change in changes]


def could_be_seen(observations: Floats) -> bool:
    """Return whether these rows could have come from ``EVSwap-v0``, by entries that are tied to each other."""
    rows: Floats = observations.astype(float)
    if rows.shape[1] < 19 or np.abs(rows).max() > 1:
        return False
    first, fifth = _FEW_READY.values()
    stockouts_agree = np.allclose(rows[:, 1] ** (first / fifth), rows[:, 2], atol=1e-3)
    is_a_time_of_day = np.allclose(np.hypot(*rows[:, 7:9].T), 1)
    return stockouts_agree and is_a_time_of_day


def changes_ahead(station: Station, in_step: Floats, windows: Floats) -> list[Floats]:
    """Return what the regime's draws add to the expected sum of a quantity over windows ahead of each step.

    The work grows with the number of steps, and not with the windows' lengths.

    Args:
        station: The station, whose chain of regimes is used.
        in_step: The quantity in each step and regime, of shape (steps, R). Past the horizon it is zero.
        windows: Each window's start and end, in steps from the end of the present step. A window that covers part
            of a step takes that share of it.

    Returns:
        For each window an array of shape (steps, R): the expected sum, less the sum if the regime were to stay.
    """
    steps, regimes = in_step.shape
    expected_rest = np.zeros((steps + 1, regimes))
    for step in reversed(range(steps)):
        expected_rest[step] = in_step[step] + _transition(station, step, expected_rest[step + 1])
    unchanged_rest = np.vstack([np.cumsum(in_step[::-1], axis=0)[::-1], np.zeros(regimes)])

    @lru_cache(maxsize=2)  # neighbouring windows share an edge
    def change_from(distance: int) -> Floats:
        """Return the change in the sum from this many steps later up to the horizon."""
        later = np.minimum(np.arange(steps) + distance, steps)
        return _expected_later(station, expected_rest, distance) - unchanged_rest[later]

    def change_after(edge: float) -> Floats:
        whole, share = divmod(min(edge, steps), 1)
        change = change_from(int(whole) + 1)
        if share:
            return (1 - share) * change + share * change_from(int(whole) + 2)
        return change

    return [change_after(start) - change_after(end) for start, end in windows.tolist()]


def _transition(station: Station, step: int, later: Floats) -> Floats:
    """Apply the draw at the end of a step to values that hold after it."""
    draw = station.step_draws[step]
    if draw == NO_DRAW:
        return later
    return station.regimes.matrices[draw] @ later


def _expected_later(station: Station, values: Floats, distance: int) -> Floats:
    """Return the mean of ``values`` (steps + 1, R) at ``distance`` steps after each step, given its regime."""
    steps = station.steps
    if distance <= _STEP_BY_STEP:
        for _ in range(distance):
            values = np.pad(station.expected_next(values[1:]), ((0, 1), (0, 0)))
        return values[:-1]
    identity = np.eye(values.shape[1])
    expected = np.zeros((steps, values.shape[1]))
    # A product of `distance` matrices spans one multiple of `distance`. Its two halves each grow one matrix at a time.
    for pivot in range(distance, steps, distance):
        at_pivot = []
        product: Floats = identity
        for step in range(pivot, min(pivot + distance, steps)):
            at_pivot.append(product @ values[step])
            product = product @ _transition(station, step, identity)
        product = identity
        for offset in reversed(range(distance)):
            step = pivot - distance + offset
            product = _transition(station, step, product)
            if offset < len(at_pivot):
                expected[step] = product @ at_pivot[offset]
    return expected
