"""``backtest``: reading the forecast and the actual prices, and playing each strategy on the actual ones."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evswap_baselines.backtesting import own_policies
from evswap_baselines.backtesting.knowledge import (
    Knowledge,
    blocks_and_delay,
    history_forecast,
    known_until,
    publication_hour,
)
from evswap_baselines.backtesting.strategies import Strategies, step_prices
from evswap_baselines.mdp.forward import ForwardPass
from evswap_baselines.mdp.states import states_of
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.scoring.agent.resolving import Policies
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_baselines.solvers.value_tables import lowest_level
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.limits import MAX_REGIMES
from evswap_gym.base.validation import check_whole
from evswap_gym.base.waiting import track
from evswap_gym.errors import error_context, unknown
from evswap_gym.loading import ScenarioLike, as_in_the_paper, load_one_station
from evswap_gym.loading.documents import read_keys
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Series
from evswap_gym.simulation.station import ALLOWED, Station, station_of

if TYPE_CHECKING:
    from evswap_gym.files.market import Market

_FORECASTS = ("scenario", "history")


@dataclass(frozen=True)
class PlanResult:
    """One strategy of a backtest.

    Attributes:
        policy: The strategy's name.
        expected_cost: Its exact expected cost on the actual prices.
        saving: By how much that is below the cost of always charging.
        saving_share: That over foresight's saving, or None if foresight saves nothing.
        lost_swaps: Its expected lost swaps, whose penalties are part of the cost.
    """

    policy: str
    expected_cost: float
    saving: float
    saving_share: float | None
    lost_swaps: float | None = None


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of ``backtest``. Arrays have an entry for each step.

    Attributes:
        results: The six strategies, and then any policies of the user's own.
        scenario: The station with the actual prices.
        step_edges_hours: The start of each step, and then the horizon.
        forecast_prices: The mean forecast per kWh.
        actual_prices: The mean actual price per kWh.
        thresholds: The fewest depleted batteries at which "regimes" charges, where N + 1 is never. With several
            charging phases this is only a summary of what it does.
        costs_so_far: Each strategy's expected cost up to the end of each step.
        cutoff_per_kwh: The price up to which "price-cutoff" charges, or None if it never does.
        history_days: The days of prices that the first fit had.
        regimes: The number of regimes in that fit.
        delay_minutes: How long after the start of its interval a strategy knew a price.
        forecast: Where the forecast came from: "scenario" or "history".
    """

    results: tuple[PlanResult, ...]
    scenario: Scenario = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    forecast_prices: Floats = field(repr=False)
    actual_prices: Floats = field(repr=False)
    thresholds: Ints = field(repr=False)
    costs_so_far: dict[str, Floats] = field(repr=False)
    cutoff_per_kwh: float | None
    history_days: float
    regimes: int
    delay_minutes: float = 0.0
    forecast: str = "scenario"

    @property
    def assumption(self) -> str:
        """What the strategies were taken to know, as a sentence for any report."""
        when = "at the start of its interval, with no delay"
        if self.delay_minutes:
            when = f"{self.delay_minutes:g} minutes after the start of its interval"
        if self.forecast == "history":
            return f"Strategies know each price {when}, and forecast from earlier prices."
        return f"Strategies know each price {when}."


def backtest(
    scenario: ScenarioLike,
    actual: Any,
    *,
    published: str = "12:00",
    regimes: int | None = None,
    delay_minutes: float = 0.0,
    forecast: str = "scenario",
    policies: Policies = (),
    action_mode: str | None = None,
    env_id: str | None = None,
    **keys: Any,
) -> Backtest:
    """Play six strategies on prices that they have not seen. Costs are exact means over arrivals and charging times.

    Args:
        scenario: A station. Its own prices are the forecast.
        actual: The prices that came true, as for ``read_prices``. Both they and the forecast must reach back at least
            14 days before the scenario's start.
        published: The time of day from which the next day's forecast is known.
        regimes: The most regimes to fit. Fewer are faster.
        delay_minutes: The time from the start of a price's interval until a strategy knows that price. Each is fitted
            for it, and foresight is not affected.
        forecast: With "history" the forecast is made from earlier actual prices, for a market with no day-ahead price.
        policies: Agents or functions of your own to play beside the six. Each must be a function of its observation,
            which shows it the latest known price and the forecast.
        action_mode: The action mode of those that do not know their own.
        env_id: The env id of those that do not know their own.
        **keys: How to read the actual prices, as for ``read_prices``. They take the forecast's ``scale`` and ``add``
            unless these are given.

    Returns:
        Each strategy's cost and saving, in all and step by step.

    Raises:
        InputError: A file cannot be read or is too short, or the forecast is the actual price.
        TooLargeError: Planning with so many regimes and states would take hours.
    """
    if forecast not in _FORECASTS:
        raise unknown("forecast", forecast, _FORECASTS)
    published_hour = publication_hour(published)
    source = "series" if hasattr(actual, "to_frame") else "file"
    loaded, market, fitted_regimes = _open(scenario, {source: actual} | keys, needs_price=forecast == "scenario")
    if regimes is None:
        regimes = fitted_regimes
    if regimes is not None:
        check_whole("regimes", regimes, 1, MAX_REGIMES)
    real = station_of(load_scenario(as_in_the_paper(loaded), price=market.actual_prices.schedule(market.clock)))
    steps_per_price = market.steps_per_price(loaded.step_hours)
    steps_per_block, delay_steps = blocks_and_delay(market.actual.edges[:-1], steps_per_price, real, delay_minutes)
    if forecast == "history":
        market = replace(
            market, forecast=history_forecast(market.hourly(), market.clock, published_hour, delay_minutes / 60)
        )
        table = Piecewise.from_starts(market.forecast.edges[:-1], market.forecast.values, loaded.horizon_hours)
        loaded = load_scenario(loaded, price=Series.of(table))
    foreseen = station_of(loaded)
    knowledge = Knowledge(
        loaded.price.tabulate(market.clock), known_until(real, published_hour), steps_per_block, delay_steps
    )
    if forecast == "scenario":
        _check_is_a_forecast(market, real)
    evaluators = []
    if policies:
        evaluators = own_policies.checked(policies, foreseen, Settings(action_mode, env_id))
    strategies = Strategies(foreseen, real, market, knowledge, regimes)
    by_name = strategies.policies()
    for evaluator in evaluators:
        by_name[evaluator.info.name] = own_policies.as_strategy(evaluator, real, knowledge, strategies.known_prices)
    costs = {}
    lost_swaps = {}
    for name in track(list(by_name), "Backtesting"):
        costs[name], lost_swaps[name] = _played(by_name[name])
    cutoff = None
    if np.isfinite(strategies.cutoff):
        cutoff = strategies.cutoff / loaded.charger_kw
    return Backtest(
        results=_results({name: float(each[-1]) for name, each in costs.items()}, lost_swaps),
        scenario=real.scenario,
        step_edges_hours=real.step_edges,
        forecast_prices=step_prices(foreseen),
        actual_prices=step_prices(real),
        thresholds=_thresholds(by_name["regimes"]),
        costs_so_far=costs,
        cutoff_per_kwh=cutoff,
        history_days=float(np.isfinite(strategies.past.errors).sum() * strategies.past.step_hours / 24),
        regimes=len(strategies.first_model.errors),
        delay_minutes=delay_minutes,
        forecast=forecast,
    )


def _open(scenario: ScenarioLike, actual: dict[str, Any], needs_price: bool) -> tuple[Scenario, "Market", int | None]:
    """Return the station, both prices with their past, and the number of regimes of any fit that it asks for."""
    from evswap_gym.files.market import market_of, section  # loads pandas
    from evswap_gym.files.resolve import resolve

    keys, path = read_keys(scenario)
    if "stations" in keys:
        load_one_station(scenario, "backtest")
    if keys.get("site"):
        raise InputError(
            "a backtest cannot have a [site], as the price would not be the cost of a kWh there; use replay"
        )
    fit = section(keys, "regimes") or {}
    if keys.pop("regimes", None) is not None and not fit:
        raise InputError("a backtest fits its own regimes, as prices do not say which of yours held; remove [regimes]")
    if actual.get("fill") == "linear":
        raise InputError("filling a gap along a line would show a strategy the price after it; set fill to 'previous'")
    price = section(keys, "price")
    if price and price.get("fill") == "linear":
        keys["price"] = price | {"fill": "previous"}
    if not needs_price and not price:
        keys["price"] = 0.0
    with error_context(path or "scenario"):
        resolved = resolve(keys, path.parent if path else Path())
        loaded = Scenario.parse(resolved.keys)
    settled = resolved.keys | {"start": loaded.start, "timezone": loaded.timezone}
    return loaded, market_of(settled, resolved.prices, actual, Path()), fit.get("count")


def _check_is_a_forecast(market: "Market", real: Station) -> None:
    """Refuse a forecast that gives the actual price away, even with another scale or fee, or as its means."""
    table = market.forecast
    edges = table.edges[(table.edges > -1e-9) & (table.edges < real.horizon_hours + 1e-9)]
    for stretches in (real.step_edges, edges):
        forecast, actual = market.means(stretches)
        known = np.isfinite(forecast + actual)
        if known.sum() < 8 or len(np.unique(forecast[known].round(9))) < 4:
            continue
        if np.ptp(actual[known]) > 0 and np.corrcoef(forecast[known], actual[known])[0, 1] > 1 - 1e-7:
            raise InputError(
                "the forecast is the actual price, so every strategy would have foresight. Give the scenario day-ahead "
                "prices, or make a forecast from earlier prices with forecast='history' (--forecast history)"
            )


def _played(policy: Policy) -> tuple[Floats, float]:
    """Return the expected cost up to the end of each step, and the lost swaps in all."""
    station = policy.station
    forward = ForwardPass(station, policy.action_mode)
    costs = np.empty(station.steps)
    for step in range(station.steps):
        forward.advance(station.during(step), policy.everywhere(step))
        costs[step] = forward.cost_so_far
    totals = forward.totals()
    costs[-1] = totals.cost
    return costs, totals.lost_swaps


def _thresholds(policy: Policy) -> Ints:
    """Return the fewest depleted batteries at which a policy in threshold mode charges, in each step."""
    station = policy.station
    states = states_of(station)
    thresholds = np.empty(station.steps, np.int64)
    for step in range(station.steps):
        may_charge = station.during(step).pieces[..., ALLOWED].any()
        thresholds[step] = lowest_level(states, (states.depleted > policy.everywhere(step)[0]) & may_charge)
    return thresholds


def _results(costs: dict[str, float], lost_swaps: dict[str, float]) -> tuple[PlanResult, ...]:
    always_on = costs["always-on"]
    most = always_on - costs["foresight"]
    results = []
    for strategy, cost in costs.items():
        share = None
        if most > 1e-9 * abs(always_on):
            share = (always_on - cost) / most
        results.append(PlanResult(strategy, cost, always_on - cost, share, lost_swaps[strategy]))
    return tuple(results)
