"""The station's dynamics under continuous dispatch, in plain Python.

Read this to learn the model, and copy it to try a variant. The envs run the compiled kernel in ``events.py``, which
the tests hold against this. Nothing here is random: the arrival times and the charging times come from outside.

A car that finds a ready battery takes it and leaves a depleted one. A car that finds none waits as long as its patience
lasts, and is then lost. Chargers go to the batteries with the least time left, and interrupted charging resumes.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from evswap_gym.model.piecewise import SAME_TIME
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
    served_swaps: int = 0
    lost_at_hours: list[float] = field(default_factory=list)


def time_left(charge: Charge) -> float:
    """Return the charging time that a battery has left, as far as the operator knows."""
    if charge[0].expected_hours_left is not None:
        return charge[0].expected_hours_left
    return sum(stage.hours for stage in charge)


def simulate(
    station: Station,
    policy: Policy,
    arrival_hours: Iterable[float],
    charges: Iterator[Charge],
    *,
    policy_changes: Iterable[float] = (),
    patience_hours: float = 0.0,
) -> Episode:
    """Play one episode.

    Args:
        station: The station, without regimes.
        policy: It is asked again after every event.
        arrival_hours: When each car comes.
        charges: The charge that each depleted battery needs, in the order in which they are handed in.
        policy_changes: The times at which the policy changes its mind, other than at an event or a step's start.
        patience_hours: How long a car waits for a battery. Waiting cars are served in the order of their arrival.

    Returns:
        The costs and the swaps. A car that is still waiting at the horizon is lost.
    """
    arrivals = deque(sorted(arrival_hours))
    changes = deque(sorted({*station.demand.edges.tolist(), *policy_changes}))  # prices and limits change at edges
    depleted = [next(charges) for _ in range(station.scenario.initial_depleted)]
    deadlines: deque[float] = deque()  # when each waiting car gives up
    episode = Episode()
    now = 0.0
    while now < station.horizon_hours:
        # Cars arrive, are served if a battery is ready, and leave if they have waited too long.
        while arrivals and arrivals[0] <= now:
            deadlines.append(arrivals.popleft() + patience_hours)
        while deadlines and len(depleted) < station.batteries:
            deadlines.popleft()
            depleted.append(next(charges))
            episode.served_swaps += 1
        while deadlines and deadlines[0] <= now:
            episode.lost_at_hours.append(deadlines.popleft())

        # The policy, the chargers and the power limit decide which batteries charge.
        depleted.sort(key=time_left)
        charging = depleted[: min(policy(now, len(depleted)), int(station.limit.value_at(now)))]

        # Time passes until the next event.
        while changes[0] <= now:
            changes.popleft()
        finishes = [now + charge[0].hours for charge in charging]
        then = min(changes[0], _first(arrivals), _first(deadlines), *finishes)
        charger_hours = len(charging) * (then - now)
        episode.energy_kwh += charger_hours * station.scenario.charger_kw
        episode.charging_cost += charger_hours * station.charger_cost.value_at(now)
        for charge, finish in zip(charging, finishes, strict=True):
            charge[0].hours = finish - then
            if finish <= then + SAME_TIME:
                charge.pop(0)
        depleted = [charge for charge in depleted if charge]
        now = then

    episode.lost_at_hours += [now] * len(deadlines)
    for charge in depleted:
        episode.charging_cost += station.scenario.final_charge_cost * time_left(charge) / station.phases.mean_hours
    return episode


def _first(times: deque[float]) -> float:
    if times:
        return times[0]
    return math.inf
