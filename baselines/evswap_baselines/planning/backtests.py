"""What each way of planning would have cost on prices that it had not seen."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evswap_baselines.mdp.forward import ForwardPass
from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.contenders import MODE, PLANS, Contenders, step_prices
from evswap_baselines.planning.replanning import known_until
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.value_tables import lowest_level
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.limits import MAX_REGIMES
from evswap_gym.loading import ScenarioLike, read_keys
from evswap_gym.simulation.station import ALLOWED, Station, station_of

if TYPE_CHECKING:
    from evswap_gym.files.market import Market


@dataclass(frozen=True)
class PlanResult:
    """``saving`` is against always-on. ``saving_share`` is that over foresight's, or None if that is nothing."""

    policy: str
    expected_cost: float
    saving: float
    saving_share: float | None


@dataclass(frozen=True, eq=False)
class Backtest:
    """Arrays have an entry for each step. Prices are the step's means, per kWh."""

    results: tuple[PlanResult, ...]
    scenario: Scenario = field(repr=False)
    """The station with the actual prices."""
    step_edges_hours: Floats = field(repr=False)
    forecast_prices: Floats = field(repr=False)
    actual_prices: Floats = field(repr=False)
    thresholds: Ints = field(repr=False)
    """The fewest depleted batteries at which "regimes" charges; N + 1 is never."""
    costs_so_far: dict[str, Floats] = field(repr=False)
    """For each policy, at the end of each step."""
    cutoff_per_kwh: float | None
    """Of "price-cutoff". None is never to charge."""
    history_days: float
    regimes: int


def backtest(
    scenario: ScenarioLike, actual: Any, *, published: str = "12:00", regimes: int | None = None, **keys: Any
) -> Backtest:
    """Play six plans on the ``actual`` prices, with the scenario's own as their forecast. Costs are exact.

    ``actual`` and further keywords are as for ``read_prices``. Both files must reach back before the scenario's
    start. The next day's forecast is known from the time ``published``. ``regimes`` is the most to fit.
    """
    foreseen, market, count = _open(scenario, {"series" if hasattr(actual, "to_frame") else "file": actual} | keys)
    if regimes is None:
        count = count
    else:
        count = regimes
    if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_REGIMES):
        raise InputError(f"regimes must be a whole number from 1 to {MAX_REGIMES}, not {count!r}")
    real = station_of(load_scenario(foreseen.scenario, price=market.actual_prices.schedule(foreseen.clock)))
    plans = Contenders(foreseen, real, market, known_until(real, published), count)
    courses = {plan: ForwardPass(real, MODE) for plan in PLANS}
    costs = np.empty((len(PLANS), real.steps))
    states = states_of(real)
    thresholds = np.empty(real.steps, np.int64)
    for step, orders in zip(track(range(real.steps), "Backtesting"), plans.orders(), strict=True):
        during = real.during(step)
        for row, (cumulative, order) in enumerate(zip(courses.values(), orders, strict=True)):
            cumulative.advance(during, order)
            costs[row, step] = cumulative.cost_so_far
        thresholds[step] = lowest_level(states, (states.depleted > orders[0][0]) & during.pieces[..., ALLOWED].any())
    costs[:, -1] = [cumulative.totals().cost for cumulative in courses.values()]
    return Backtest(
        results=_results(dict(zip(PLANS, costs[:, -1].tolist(), strict=True))),
        scenario=real.scenario,
        step_edges_hours=real.step_edges,
        forecast_prices=step_prices(foreseen),
        actual_prices=step_prices(real),
        thresholds=thresholds,
        costs_so_far=dict(zip(PLANS, costs, strict=True)),
        cutoff_per_kwh=plans.cutoff / real.scenario.charger_kw if np.isfinite(plans.cutoff) else None,
        history_days=float(np.isfinite(plans.past.errors).sum() * plans.past.step_hours / 24),
        regimes=len(plans.first_model.errors),
    )


def _open(scenario: ScenarioLike, actual: dict[str, Any]) -> tuple[Station, "Market", int | None]:
    """The station with its forecast, both prices with their past, and the count of a fit that it asks for."""
    from evswap_gym.files.market import market_of, section  # loads pandas

    keys, path = read_keys(scenario)
    fit = section(keys, "regimes")
    if keys.get("regimes") is not None and fit is None:
        raise InputError("a backtest fits its own regimes, as prices do not say which of yours held; remove [regimes]")
    changes: dict[str, Any] = {"regimes": None}
    if (price := section(keys, "price")) and price.get("fill") == "linear":
        changes["price"] = price | {"fill": "previous"}
    if actual.get("fill") == "linear":
        raise InputError("filling a gap along a line would show a plan the price after it; set fill to 'previous'")
    loaded = load_scenario(scenario, **changes)
    settled = keys | changes | {"start": loaded.start, "timezone": loaded.timezone}
    market = market_of(settled, actual, path.parent if path else Path(), Path())
    return station_of(loaded), market, fit.get("count") if fit else None


def _results(costs: dict[str, float]) -> tuple[PlanResult, ...]:
    always = costs["always-on"]
    most = costs["always-on"] - costs["foresight"]
    return tuple(
        PlanResult(plan, cost, always - cost, (always - cost) / most if most > 1e-9 * abs(always) else None)
        for plan, cost in costs.items()
    )
