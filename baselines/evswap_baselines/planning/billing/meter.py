"""The bill where peaks are metered: all charges apply to each simulated episode's own energy and peaks."""

import math
from dataclasses import replace

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.billing.months import Month, yearly_top_ups
from evswap_baselines.planning.billing.periods import minutes_of_week
from evswap_baselines.policies.built_in import hjb
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.episodes import Estimate
from evswap_gym.base.arrays import Floats
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import best_action_mode
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.simulation.station import Station

_SHORTEST_STEP_MINUTES = 5


def meter_step_hours(scenario_step_hours: float, window_minutes: int | None) -> float:
    """Return the longest step that divides both the scenario's and the demand window, if that is not too short."""
    minutes = scenario_step_hours * 60
    if window_minutes is None or abs(minutes - round(minutes)) > 1e-6:
        return scenario_step_hours
    common = math.gcd(round(minutes), window_minutes)
    if common < min(_SHORTEST_STEP_MINUTES, window_minutes):
        return scenario_step_hours
    return common / 60


def _window_power(clock: Clock, edges: Floats, energy_kwh: Floats, minutes: int | None) -> tuple[Floats, Floats]:
    """Return the middle of each demand window, and its mean power. By default a window is a step."""
    if minutes is not None:
        hours = minutes / 60
        first = edges[0] - clock.wall_hours(edges[:1])[0] % hours
        windows = np.unique(np.clip(np.arange(first, edges[-1] + hours, hours), edges[0], edges[-1]).round(9))
        so_far = np.vstack([np.zeros_like(energy_kwh[:1]), np.cumsum(energy_kwh, axis=0)])
        energy_kwh = np.diff([np.interp(windows, edges, episode) for episode in so_far.T]).T
        edges = windows
    return (edges[:-1] + edges[1:]) / 2, energy_kwh / np.diff(edges)[:, None]


def month_charges(
    month: Month, edges: Floats, energy_kwh: Floats, price_cost: Floats, most_kw: Floats | float = np.inf
) -> Floats:
    """Return what each episode pays in a month, without the fixed charges.

    Args:
        month: The month.
        edges: The edges of its steps. A step or a window counts for the charges that hold at its middle.
        energy_kwh: The load, of shape (steps, episodes).
        price_cost: What each episode's energy costs at the scenario's price.
        most_kw: The most that each peak charge can be on.
    """
    clock = month.scenario.clock()
    middles, power_kw = _window_power(clock, edges, energy_kwh, month.scenario.demand_window_minutes)
    minutes = minutes_of_week(clock, middles)
    charges = price_cost.copy()
    for charge, week, most in zip(month.charges, month.week, np.broadcast_to(most_kw, len(month.week)), strict=True):
        charges += charge.cost(np.minimum(power_kw[week[minutes]].max(axis=0, initial=0.0), most), month.days)
    step_minutes = minutes_of_week(clock, (edges[:-1] + edges[1:]) / 2)
    tier_kwh = [table.week(int(month.name[-2:]))[step_minutes] @ energy_kwh for table in month.tiers]
    charges += month.tier_cost(energy_kwh.sum(axis=0), tier_kwh, power_kw.max(axis=0, initial=0.0))
    return np.asarray(charges + month.top_up(charges))


def _with_steps_cut(station: Station, parts: int) -> Station:
    """Return the station with each step cut into parts, so that the meter can read each."""
    if parts == 1:
        return station
    step_edges = np.interp(np.arange(station.steps * parts + 1) / parts, range(station.steps + 1), station.step_edges)
    edges = np.union1d(step_edges.round(9), station.demand.edges.round(9))
    middles = (edges[:-1] + edges[1:]) / 2
    assert station.surcharge is not None
    scenario = station.scenario
    regimes = scenario.regimes
    if regimes is not None:
        regimes = regimes.model_copy(update={"every_hours": regimes.every_hours or scenario.step_hours})
    return replace(
        station,
        scenario=scenario.model_copy(update={"step_hours": scenario.step_hours / parts, "regimes": regimes}),
        step_edges=step_edges,
        first_piece=np.searchsorted(edges, step_edges.round(9)),
        demand=Piecewise(edges, station.demand.at(middles)),
        charger_cost=Piecewise(edges, station.charger_cost.at(middles)),
        allowed=station.limit.at(middles),
        surcharge=Piecewise(edges, station.surcharge.at(middles)),
    )


def metered_cost(station: Station, months: list[Month], peaks_kw: list[Floats], episodes: int, seed: int) -> Estimate:
    """Let ``hjb`` play the station, which has a choice's limits and prices, and bill each episode."""
    scenario = station.scenario
    mode = best_action_mode(station)
    policy = hjb(station, mode)
    parts = 1
    if not station.on_grid:
        parts = round(scenario.step_hours / meter_step_hours(scenario.step_hours, scenario.demand_window_minutes))
    metered = _with_steps_cut(station, parts)
    simulator = Simulator(station_task(replace(metered, surcharge=None), mode), episodes)
    simulator.reset(np.arange(episodes), spawn_generators(seed, episodes))
    edges = metered.step_edges
    first_steps = np.searchsorted((edges[:-1] + edges[1:]) / 2, station.clock.months()[1][: len(months) + 1])
    first_steps[-1] = metered.steps
    lost_swaps = np.zeros(episodes)
    charges = []
    for place, month in enumerate(months):
        steps = range(first_steps[place], first_steps[place + 1])
        energy_kwh = np.empty((len(steps), episodes))
        price_cost = np.zeros(episodes)
        for step in track(steps, f"Simulating the meter in {month.name}"):
            if step % parts == 0:
                states = states_of(station).number(simulator.phase_counts)
                rules = policy.everywhere(step // parts)[simulator.layout.regimes, states]
            outcome = simulator.step(rules)[1]
            energy_kwh[step - steps.start] = outcome[events.ENERGY_KWH]
            price_cost += outcome[events.CHARGING_COST]
            lost_swaps += outcome[events.LOST]
        charges.append(
            month_charges(month, edges[steps.start : steps.stop + 1], energy_kwh, price_cost, peaks_kw[place])
        )
    return Estimate.of(np.sum(charges + yearly_top_ups(months, charges), axis=0) + station.penalty * lost_swaps)
