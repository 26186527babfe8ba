"""The orders that each plan of a backtest gives. But for foresight's, each rests on what is known at its step."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.planning.replanning import Planner
from evswap_baselines.policies.built_in import at_most
from evswap_baselines.scoring.catalogue import best_cutoff
from evswap_baselines.solvers.stepped import stepped_actions
from evswap_gym import load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import error_context
from evswap_gym.model.forecast_errors import ErrorModel
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

if TYPE_CHECKING:
    from evswap_gym.files.market import Market

PLANS = ("regimes", "reactive", "forecast", "price-cutoff", "always-on", "foresight")
MODE = "threshold"
_ERROR_BINS = 14
_MEMORY_BINS = 5
_REFIT_HOURS = 28 * 24
_CUTOFF_DAYS = 364
_WARM_UP_BLOCKS = 1000


def step_prices(station: Station) -> Floats:
    return station.step_charger_cost[:, 0] / station.scenario.charger_kw


class Contenders:
    """``until`` says for each step how far the forecast is out, and ``count`` is the most regimes to fit."""

    def __init__(self, foreseen: Station, real: Station, market: "Market", until: Floats, count: int | None) -> None:
        self._foreseen = foreseen
        self._real = real
        self._market = market
        self._until = until
        self._block = market.steps_per_price(real.scenario.step_hours)
        self.past = market.past(self._block * real.scenario.step_hours)
        count = count or _ERROR_BINS * (_MEMORY_BINS if len(real.phases) == 1 else 1)
        memory_bins = min(max(1, count // _ERROR_BINS), _MEMORY_BINS)
        self._bins = count // memory_bins, memory_bins
        self.first_model = ErrorModel.fit(self.past, *self._bins, relative=True)
        with error_context("a backtest plans with every regime each day; try fewer (--regimes)"):
            work_limits.check_work(real, 2.5 * count * work_limits.solve_work(real))
        work_limits.check_work(real, 10 * work_limits.stepped_work(real, Dispatch.of(real, MODE), force_exact=True))
        self._usual_price = float(np.nanmedian(np.abs(self.past.actual)))
        self.cutoff = best_cutoff(self._in_the_past())

    def _in_the_past(self) -> Station:
        """The station over the year before the start. Where a schedule says nothing of that time, its own repeats."""
        real = self._real
        step = self._real.scenario.step_hours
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
        if real.scenario.timezone:
            start = start
        else:
            start = start.replace(tzinfo=None)
        return station_of(load_scenario(real.scenario, start=start, horizon_hours=hours, **series))

    def orders(self) -> Iterator[list[Ints]]:
        """For each step, the order (1, states) of each plan."""
        real = self._real
        foreseen = self._foreseen
        mdp = step_model(self._real, MODE)
        blind = station_of(load_scenario(real.scenario, price=self._usual_price))
        forecast = foreseen.scenario.price.tabulate(foreseen.clock)
        certain = Planner(blind, forecast)
        uncertain = Planner(blind, forecast)
        on, off = (np.full((1, len(states_of(real))), rule) for rule in (mdp.dispatch.on, mdp.dispatch.off))
        cheap = at_most(real, self.cutoff)[:, 0]
        best = stepped_actions(real, MODE)
        model = self.first_model
        fitted_at = 0.0
        regimes = self._regimes(model)
        for first, end in pairwise([0, *np.flatnonzero(np.diff(self._until)) + 1, real.steps]):
            if (now := real.step_edges[first // self._block * self._block]) >= fitted_at + _REFIT_HOURS:
                model = ErrorModel.fit(self._market.past(self.past.step_hours, now), *self._bins, relative=True)
                regimes = self._regimes(model)
                fitted_at = now
            steps = range(first, end)
            until = self._until[first]
            plans = zip(steps, uncertain.values(steps, until, model), certain.values(steps, until, None), strict=True)
            for step, by_regime, as_forecast in plans:
                cases = (real, by_regime[regimes[step], None]), (real, as_forecast), (foreseen, as_forecast)
                planned = [mdp.action_values(each.during(step), later).argmin(axis=1) for each, later in cases]
                yield [*planned, on if cheap[step] else off, on, best[step]]

    def _regimes(self, model: ErrorModel) -> Ints:
        """Of each step: from its own error, and the running mean over the prices that were complete before it."""
        real = self._real
        blocks = (self._real.steps - 1) // self._block
        so_far = self._market.past(self.past.step_hours, blocks * self.past.step_hours, blocks + _WARM_UP_BLOCKS)
        memory = model.memory_bins(so_far.forecast, so_far.actual)[-blocks - 1 :].repeat(self._block)[: real.steps]
        return model.regimes_of(step_prices(self._foreseen), step_prices(real), memory)
