"""The six strategies of a backtest, as policies for the station with the actual prices.

Except for foresight's, each decision rests on what is known at its step.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evswap_baselines.backtesting.knowledge import Knowledge
from evswap_baselines.backtesting.replanning import Planner
from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.policies import built_in
from evswap_baselines.policies.built_in import OnOffPolicy, Policy, TabularPolicy, at_most
from evswap_baselines.policies.tuning import best_cutoff
from evswap_gym import load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.errors import error_context
from evswap_gym.model.forecast_errors import ErrorModel, PriceHistory
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import CHARGER_COST, Station, Timetable, station_of

if TYPE_CHECKING:
    from evswap_gym.files.market import Market

STRATEGY_NAMES = ("regimes", "reactive", "forecast", "price-cutoff", "always-on", "foresight")
_MODE = "threshold"
_ERROR_BINS = 14
_MEMORY_BINS = 5
_REFIT_HOURS = 28 * 24
_CUTOFF_DAYS = 364
_WARM_UP_BLOCKS = 1000
"""The blocks before the start over which the running mean of the errors settles."""


def step_prices(station: Station) -> Floats:
    """Return the mean price per kWh in each step."""
    return station.step_charger_cost[:, 0] / station.scenario.charger_kw


class Strategies:
    """Makes the strategies. The station ``forecast`` has the forecast prices, and ``real`` has the actual ones."""

    def __init__(
        self, forecast: Station, real: Station, market: "Market", knowledge: Knowledge, most_regimes: int | None
    ) -> None:
        self._forecast = forecast
        self._real = real
        self._market = market
        self._knowledge = knowledge
        self._block_hours = knowledge.steps_per_block * real.scenario.step_hours
        if most_regimes is None:
            most_regimes = _ERROR_BINS
            if len(real.phases) == 1:
                most_regimes *= _MEMORY_BINS
        memory_bins = min(max(1, most_regimes // _ERROR_BINS), _MEMORY_BINS)
        self._bins = most_regimes // memory_bins, memory_bins
        self.past = self._history_before(0)
        self.first_model = self._fit(self.past)
        with error_context("a backtest solves with every regime each day; try fewer (--regimes)"):
            work_limits.check_work(real, 2.5 * most_regimes * work_limits.solve_work(real))
        work_limits.check_work(real, 10 * work_limits.stepped_work(real, Dispatch.of(real, _MODE), force_exact=True))
        steps = np.arange(real.steps)
        blocks = (real.steps - 1) // knowledge.steps_per_block
        self._blocks = market.past(self._block_hours, blocks * self._block_hours, blocks + _WARM_UP_BLOCKS)
        self._own_places = steps // knowledge.steps_per_block + len(self._blocks.actual) - blocks
        self._lags = knowledge.lags(steps)
        self.known_prices = np.nan_to_num(self._latest(step_prices(real), self._blocks.actual), nan=self._usual_price)
        """The latest actual price that is known at each step."""
        self.cutoff = best_cutoff(self._station_in_the_past())

    def _history_before(self, block: int) -> PriceHistory:
        """Return the blocks whose prices are known when this one begins, without that one itself."""
        return self._market.past(
            self._block_hours, (block - max(self._knowledge.longest_lag - 1, 0)) * self._block_hours
        )

    def _fit(self, history: PriceHistory) -> ErrorModel:
        return ErrorModel.fit(history, *self._bins, relative=True, longest_lag=self._knowledge.longest_lag)

    @property
    def _usual_price(self) -> float:
        return float(np.nanmedian(np.abs(self.past.actual)))

    def _latest(self, by_step: Floats, by_block: Floats) -> Floats:
        """Return, for each step, its own value if its price is known, and else that of the latest known block."""
        earlier = by_block[np.minimum(self._own_places - self._lags, len(by_block) - 1)]
        return np.where(self._lags == 0, by_step, earlier)

    def _station_in_the_past(self) -> Station:
        """Return the station over the year before the start. A schedule that says nothing of that time repeats."""
        real = self._real
        step_hours = real.scenario.step_hours
        knowledge = self._knowledge
        actual = self._market.past(step_hours).actual
        actual = actual[np.isfinite(actual).argmax() :]
        hours = 24 * min(_CUTOFF_DAYS, int(len(actual) * step_hours / 24 + 1e-9))
        actual = actual[-int(hours / step_hours + 1e-9) :].copy()
        actual[len(actual) - knowledge.delay_steps :] = np.nan  # these are not out at the start
        actual = np.nan_to_num(actual, nan=float(np.nanmedian(actual)))
        tables = {
            "demand": real.demand.means(real.step_edges[:-1], real.step_edges[1:]),
            "power_limit": real.limit.lowest(real.step_edges) * real.scenario.charger_kw,
        }
        own = real.scenario.schedules
        tables = {key: table for key, table in tables.items() if key in own and own[key].cycle_hours() is None}
        tables["price"] = actual
        series = {key: {"values": table.tolist(), "every_hours": step_hours} for key, table in tables.items()}
        start = real.clock.moment(-hours)
        if not real.scenario.timezone:
            start = start.replace(tzinfo=None)
        station = station_of(load_scenario(real.scenario, start=start, horizon_hours=hours, **series))
        steps = np.arange(station.steps)
        seen = np.maximum(steps - knowledge.lags(steps) * knowledge.steps_per_block, 0)
        return replace(station, known_charger_cost=station.step_charger_cost[seen, 0])

    def _regimes(self, model: ErrorModel) -> Ints:
        """Return each step's regime: from the latest known error, and the running mean of the errors before that."""
        memory = model.memory_bins(self._blocks.forecast, self._blocks.actual)[self._own_places - self._lags]
        forecast = np.nan_to_num(self._latest(step_prices(self._forecast), self._blocks.forecast))
        errors = np.nan_to_num(self._latest(step_prices(self._real), self._blocks.actual) - forecast)
        return model.regimes_of(forecast, forecast + errors, memory)

    def _reactive_errors(self) -> Floats:
        """Return each step's expected error: the latest known one, times the share of an error that used to last."""
        past = self.past.errors
        clipped = np.clip(past, *np.nanquantile(past, [0.001, 0.999]))
        shares = np.ones(self._knowledge.longest_lag + 1)
        for lag in range(1, len(shares)):
            shares[lag] = np.nansum(clipped[:-lag] * clipped[lag:]) / max(float(np.nansum(clipped**2)), 1e-300)
        errors = self._latest(step_prices(self._real) - step_prices(self._forecast), self._blocks.errors)
        return np.nan_to_num(errors) * shares[self._lags]

    def _step_as_expected(self, step: int, error: float) -> Timetable:
        """Return a step at its actual price if that is known, and otherwise at the forecast plus an expected error."""
        if self._lags[step] == 0:
            return self._real.during(step)
        during = self._forecast.during(step)
        pieces = during.pieces.copy()
        pieces[..., CHARGER_COST] += error * self._real.scenario.charger_kw
        return during._replace(pieces=pieces)

    def _planned_tables(self) -> dict[str, Ints]:
        """Return the rule (steps, 1, states) of each strategy that looks ahead."""
        real = self._real
        knowledge = self._knowledge
        model_of_a_step = step_model(real, _MODE)
        blind = station_of(load_scenario(real.scenario, price=self._usual_price))
        certain = Planner(blind, knowledge)
        uncertain = Planner(blind, knowledge)
        shape = real.steps, 1, len(states_of(real))
        tables = {name: np.empty(shape, np.min_scalar_type(real.batteries)) for name in STRATEGY_NAMES[:3]}
        forecast_prices = step_prices(self._forecast)
        reactive_errors = self._reactive_errors()
        latest_hours = np.append(self._blocks.hours_of_day, 0)[self._own_places - self._lags]
        model = self.first_model
        regimes = self._regimes(model)
        fitted_at = 0
        for steps in track(knowledge.publications(), "Planning each day"):
            block = steps.start // knowledge.steps_per_block
            if (block - fitted_at) * self._block_hours >= _REFIT_HOURS - 1e-9:
                model = self._fit(self._history_before(block))
                regimes = self._regimes(model)
                fitted_at = block
            expected = model.prices(forecast_prices[steps], self._lags[steps], latest_hours[steps])
            values = zip(steps, expected, uncertain.values(steps, model), certain.values(steps, None), strict=True)
            for step, prices, by_regime, as_forecast in values:
                error = prices[regimes[step]] - forecast_prices[step]
                cases = {
                    "regimes": (self._step_as_expected(step, error), by_regime[[regimes[step]]]),
                    "reactive": (self._step_as_expected(step, reactive_errors[step]), as_forecast),
                    "forecast": (self._forecast.during(step), as_forecast),
                }
                for name, (during, later) in cases.items():
                    tables[name][step] = model_of_a_step.action_values(during, later).argmin(axis=1)
        return tables

    def policies(self) -> dict[str, Policy]:
        """Return the strategies under the ``STRATEGY_NAMES``."""
        real = self._real
        as_known = replace(real, known_charger_cost=self.known_prices * real.scenario.charger_kw)
        return {
            **{name: TabularPolicy(real, _MODE, table) for name, table in self._planned_tables().items()},
            "price-cutoff": OnOffPolicy(real, _MODE, at_most(as_known, self.cutoff)),
            "always-on": OnOffPolicy(real, _MODE, on=True),
            "foresight": built_in.optimal(real, _MODE),
        }
