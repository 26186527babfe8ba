"""The station's dynamics under continuous dispatch, in plain Python.

Read this to learn the model, and copy it to try a variant. The envs and the search for a plan run compiled kernels,
which the tests hold against this. Nothing here is random: the arrival times and the charging times come from outside.

A swap starts when a car is first in the queue, the bay is free and a battery is ready. The ready battery leaves the
stock then, and the depleted one joins it when the swap ends. A car is lost if its swap has not started within its
patience.
Chargers go to the batteries with the least time left, and interrupted charging resumes.

In the paper's model a swap takes no time, and cars have no patience.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.simulation.station import Station

Policy = Callable[[float, int], int]
"""Gives the most chargers to run, from the time in hours and the number of depleted batteries."""


@dataclass
class Stage:
    """A part of one battery's charge, which lasts ``hours`` on a charger."""

    hours: float
    expected_hours_left: float | None = None
    """What the operator expects the whole charge still to take, if the true time is not known."""


Charge = list[Stage]
"""The stages that a depleted battery has yet to go through."""


@dataclass
class Episode:
    """What happened from time 0 to the horizon."""

    charging_cost: float = 0.0
    energy_kwh: float = 0.0
    served_at_hours: list[float] = field(default_factory=list)
    waited_hours: float = 0.0
    """Summed over the cars that were served."""
    lost_at_hours: list[float] = field(default_factory=list)

    @property
    def served_swaps(self) -> int:
        """The number of swaps that started."""
        return len(self.served_at_hours)


@dataclass(frozen=True)
class Meter:
    """What a table says of the power at the meter, and what else is behind that meter."""

    limit_kw: Piecewise
    use_surplus: Piecewise
    other_kw: Piecewise
    """The site's load less its solar."""

    def chargers(self, station: Station, now: float, wanted: int) -> int:
        """Return how many chargers run, if the target wants so many."""
        charger_kw = station.scenario.charger_kw
        other_kw = self.other_kw.value_at(now)
        if self.use_surplus.value_at(now):
            wanted = max(wanted, math.floor(-other_kw / charger_kw + 0.5))
        room = (self.limit_kw.value_at(now) - other_kw) / charger_kw
        return math.floor(max(min(wanted, station.chargers, room + 1e-9), 0))


class _Car(NamedTuple):
    arrival: float
    charge: Charge | None


def _hours_left(charge: Charge) -> float:
    """Return the time that a battery has left, as far as the operator knows."""
    return charge[0].expected_hours_left or sum(stage.hours for stage in charge)


def simulate(
    station: Station,
    policy: Policy | Piecewise,
    arrival_hours: Iterable[float],
    charges: Iterator[Charge],
    *,
    policy_changes: Iterable[float] = (),
    patience_hours: float = 0.0,
    swap_hours: float = 0.0,
    charges_by_car: bool = False,
    meter: Meter | None = None,
) -> Episode:
    """Play one episode.

    Args:
        station: The station, without regimes.
        policy: A function, which is asked again after every event. Or a table of targets: as many batteries are then
            kept ready or charging as the target plus the number of cars in the queue.
        arrival_hours: When each car comes.
        charges: The charge that each depleted battery needs, in the order in which they are handed in.
        policy_changes: The times at which the policy changes its mind, other than at an event or a step's start.
        patience_hours: How long a car waits for its swap to start. Cars are served in the order of their arrival.
        swap_hours: How long a swap occupies the one bay.
        charges_by_car: Whether each car takes a charge from ``charges`` as it arrives, also one that is then lost.
        meter: A table's limit and its use of the sun, in the place of the station's own limit.

    Returns:
        The costs and the swaps. A car that is still waiting at the horizon is lost, and a battery in the bay counts as
        depleted.
    """
    arrivals = deque(sorted(arrival_hours))
    if isinstance(policy, Piecewise):
        policy_changes = policy.edges.tolist()
    if meter is not None:
        policy_changes = [*policy_changes, *meter.limit_kw.edges, *meter.use_surplus.edges, *meter.other_kw.edges]
    changes = deque(sorted({*station.demand.edges.tolist(), *policy_changes}))  # prices and limits change at edges
    limit = station.limit
    rack = [next(charges) for _ in range(station.scenario.initial_depleted)]  # the depleted batteries
    queue: deque[_Car] = deque()
    in_bay: Charge | None = None
    bay_free_at = math.inf
    episode = Episode()
    now = 0.0
    while now < station.horizon_hours:
        # Cars arrive, swaps end and start, and cars leave if they have waited too long.
        while arrivals and arrivals[0] <= now:
            queue.append(_Car(arrivals.popleft(), next(charges) if charges_by_car else None))
        while True:
            if in_bay is not None and bay_free_at <= now:
                rack.append(in_bay)
                in_bay = None
                bay_free_at = math.inf
            if in_bay is not None or not queue or len(rack) == station.batteries:
                break
            car = queue.popleft()
            in_bay = car.charge or next(charges)
            bay_free_at = now + swap_hours
            episode.served_at_hours.append(now)
            episode.waited_hours += now - car.arrival
        while queue and queue[0].arrival + patience_hours <= now:
            episode.lost_at_hours.append(queue.popleft().arrival + patience_hours)

        # The policy, the chargers and the power limit decide which batteries charge.
        if isinstance(policy, Piecewise):
            ready = station.batteries - len(rack) - (in_bay is not None)
            wanted = max(int(policy.value_at(now)) + len(queue) - ready, 0)
        else:
            wanted = policy(now, len(rack))
        if meter is None:
            chargers = min(wanted, int(limit.value_at(now)))
        else:
            chargers = meter.chargers(station, now, wanted)
        charging = sorted(rack, key=_hours_left)[:chargers]

        # Time passes until the next event.
        while changes[0] <= now:
            changes.popleft()
        next_arrival = arrivals[0] if arrivals else math.inf
        next_departure = queue[0].arrival + patience_hours if queue else math.inf
        next_finish = now + min((charge[0].hours for charge in charging), default=math.inf)
        then = min(changes[0], next_arrival, next_departure, bay_free_at, next_finish)
        charger_hours = len(charging) * (then - now)
        episode.energy_kwh += charger_hours * station.scenario.charger_kw
        episode.charging_cost += charger_hours * station.charger_cost.value_at(now)
        for charge in charging:
            charge[0].hours -= then - now
            if charge[0].hours <= SAME_TIME:
                charge.pop(0)
        rack = [charge for charge in rack if charge]
        now = then

    episode.lost_at_hours += [now] * len(queue)
    if in_bay is not None:
        rack.append(in_bay)
    charges_owed = sum(map(_hours_left, rack)) / station.phases.mean_hours
    episode.charging_cost += station.scenario.final_charge_cost * charges_owed
    return episode
