"""What each way of planning would have cost on prices that it had not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.planning.replanning import Planner, known_until
from evswap_baselines.policies.built_in import at_most
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.catalogue import best_cutoff
from evswap_baselines.scoring.exact import Course
from evswap_baselines.solvers.solved import lowest_level
from evswap_baselines.solvers.stepped import stepped_actions
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.maxima import MAX_REGIMES
from evswap_gym.errors import blaming
from evswap_gym.loading import ScenarioLike, read_keys
from evswap_gym.model.forecast_errors import ErrorModel
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import ALLOWED, Station, station_of

if TYPE_CHECKING:
    from evswap_gym.files.market import Market

PLANS = ("regimes", "reactive", "forecast", "price-cutoff", "always-on", "foresight")
_MODE = "threshold"
_ERROR_BINS, _MEMORY_BINS = 14, 5
_REFIT_HOURS = 28 * 24
_CUTOFF_DAYS = 364
_WARM_UP_BLOCKS = 1000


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
    count = count if regimes is None else regimes
    if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_REGIMES):
        raise InputError(f"regimes must be a whole number from 1 to {MAX_REGIMES}, not {count!r}")
    real = station_of(load_scenario(foreseen.scenario, price=market.actual_prices.schedule(foreseen.clock)))
    test = _Test(foreseen, real, market, known_until(real, published), count)
    courses, costs = {plan: Course(real, _MODE) for plan in PLANS}, np.empty((len(PLANS), real.steps))
    states, thresholds = states_of(real), np.empty(real.steps, np.int64)
    for step, orders in zip(track(range(real.steps), "Backtesting"), test.orders(), strict=True):
        during = real.during(step)
        for row, (course, order) in enumerate(zip(courses.values(), orders, strict=True)):
            course.go(during, order)
            costs[row, step] = course.cost_so_far
        thresholds[step] = lowest_level(states, (states.depleted > orders[0][0]) & during.pieces[..., ALLOWED].any())
    costs[:, -1] = [course.totals().cost for course in courses.values()]
    return Backtest(
        results=_results(dict(zip(PLANS, costs[:, -1].tolist(), strict=True))),
        scenario=real.scenario,
        step_edges_hours=real.step_edges,
        forecast_prices=_step_prices(foreseen),
        actual_prices=_step_prices(real),
        thresholds=thresholds,
        costs_so_far=dict(zip(PLANS, costs, strict=True)),
        cutoff_per_kwh=test.cutoff / real.scenario.charger_kw if np.isfinite(test.cutoff) else None,
        history_days=float(np.isfinite(test.past.errors).sum() * test.past.step_hours / 24),
        regimes=len(test.first_model.errors),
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


def _step_prices(station: Station) -> Floats:
    return station.step_charger_cost[:, 0] / station.scenario.charger_kw


def _results(costs: dict[str, float]) -> tuple[PlanResult, ...]:
    always, most = costs["always-on"], costs["always-on"] - costs["foresight"]
    return tuple(
        PlanResult(plan, cost, always - cost, (always - cost) / most if most > 1e-9 * abs(always) else None)
        for plan, cost in costs.items()
    )


class _Test:
    """The orders of all plans. Prices after the start reach a plan through ``orders`` alone, a step at a time."""

    def __init__(self, foreseen: Station, real: Station, market: "Market", until: Floats, count: int | None) -> None:
        self._foreseen, self._real, self._market, self._until = foreseen, real, market, until
        self._block = market.steps_per_price(real.scenario.step_hours)
        self.past = market.past(self._block * real.scenario.step_hours)
        count = count or _ERROR_BINS * (_MEMORY_BINS if len(real.phases) == 1 else 1)
        memory_bins = min(max(1, count // _ERROR_BINS), _MEMORY_BINS)
        self._bins = count // memory_bins, memory_bins
        self.first_model = ErrorModel.fit(self.past, *self._bins, relative=True)
        with blaming("a backtest plans with every regime each day; try fewer (--regimes)"):
            work_limits.check_work(real, 2.5 * count * work_limits.solve_work(real))
        work_limits.check_work(real, 10 * work_limits.stepped_work(real, Dispatch.of(real, _MODE), patient=True))
        self._usual_price = float(np.nanmedian(np.abs(self.past.actual)))
        self.cutoff = best_cutoff(self._in_the_past())

    def _in_the_past(self) -> Station:
        """The station over the year before the start. Where a schedule says nothing of that time, its own repeats."""
        real, step = self._real, self._real.scenario.step_hours
        actual = self._market.past(step).actual
        actual = actual[np.isfinite(actual).argmax() :]
        hours = 24 * min(_CUTOFF_DAYS, int(len(actual) * step / 24 + 1e-9))
        actual = np.nan_to_num(actual[-int(hours / step + 1e-9) :], nan=float(np.nanmedian(actual)))
        tables = {"demand": real.demand.means(real.step_edges[:-1], real.step_edges[1:])}
        tables["power_limit"] = real.limit.lowest(real.step_edges) * real.scenario.charger_kw
        own = real.scenario.schedules
        tables = {key: table for key, table in tables.items() if key in own and own[key].cycle_hours() is None}
        series = {
            key: {"values": each.tolist(), "every_hours": step} for key, each in (tables | {"price": actual}).items()
        }
        start = real.clock.moment(-hours)
        start = start if real.scenario.timezone else start.replace(tzinfo=None)
        return station_of(load_scenario(real.scenario, start=start, horizon_hours=hours, **series))

    def orders(self) -> Iterator[list[Ints]]:
        """For each step, the order (1, states) of each plan."""
        real, foreseen, mdp = self._real, self._foreseen, step_model(self._real, _MODE)
        blind = station_of(load_scenario(real.scenario, price=self._usual_price))
        forecast = foreseen.scenario.price.tabulate(foreseen.clock)
        certain, uncertain = Planner(blind, forecast), Planner(blind, forecast)
        on, off = (np.full((1, len(states_of(real))), rule) for rule in (mdp.dispatch.on, mdp.dispatch.off))
        cheap, best = at_most(real, self.cutoff)[:, 0], stepped_actions(real, _MODE)
        model, fitted_at = self.first_model, 0.0
        regimes = self._regimes(model)
        for first, end in pairwise([0, *np.flatnonzero(np.diff(self._until)) + 1, real.steps]):
            if (now := real.step_edges[first // self._block * self._block]) >= fitted_at + _REFIT_HOURS:
                model = ErrorModel.fit(self._market.past(self.past.step_hours, now), *self._bins, relative=True)
                regimes, fitted_at = self._regimes(model), now
            steps, until = range(first, end), self._until[first]
            plans = zip(steps, uncertain.values(steps, until, model), certain.values(steps, until, None), strict=True)
            for step, by_regime, as_forecast in plans:
                cases = (real, by_regime[regimes[step], None]), (real, as_forecast), (foreseen, as_forecast)
                planned = [mdp.action_values(each.during(step), later).argmin(axis=1) for each, later in cases]
                yield [*planned, on if cheap[step] else off, on, best[step]]

    def _regimes(self, model: ErrorModel) -> Ints:
        """Of each step: from its own error, and the running mean over the prices that were complete before it."""
        real, blocks = self._real, (self._real.steps - 1) // self._block
        so_far = self._market.past(self.past.step_hours, blocks * self.past.step_hours, blocks + _WARM_UP_BLOCKS)
        memory = model.memory_bins(so_far.forecast, so_far.actual)[-blocks - 1 :].repeat(self._block)[: real.steps]
        return model.regimes_of(_step_prices(self._foreseen), _step_prices(real), memory)
