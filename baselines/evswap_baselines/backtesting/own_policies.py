"""A user's policy in a backtest. Its observations are made from what is known at each step, and from nothing else.

It sees the latest known actual price as the present one, and the forecast as far as that is out as the prices ahead.
"""

from dataclasses import replace

import numpy as np

from evswap_baselines.backtesting.knowledge import Knowledge
from evswap_baselines.backtesting.strategies import STRATEGY_NAMES
from evswap_baselines.policies.built_in import Policy, TabularPolicy
from evswap_baselines.scoring.agent.resolving import Policies
from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.playing.tables import ask_everywhere
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Evaluator, Settings
from evswap_gym import InputError, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.base.waiting import track
from evswap_gym.errors import error_context
from evswap_gym.ids import STATION_ENV
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.station import Station

_CHECKED_HOURS = 72.0


def checked(policies: Policies, forecast: Station, settings: Settings) -> list[Evaluator]:
    """Return an evaluator for each agent, after checking that it is a function of its observation."""
    entrants = Entrants(policies, replace(settings, exact=True))
    agents = entrants.agents
    for info in agents:
        if isinstance(info.agent, str):
            raise InputError(f"{info.agent!r} is built in, and knows every price; a backtest takes agents of your own")
        if info.name in STRATEGY_NAMES or [other.name for other in agents].count(info.name) > 1:
            raise InputError(f"two strategies are both called {info.name!r}; name them in a dict")
    first_days = load_scenario(forecast.scenario, horizon_hours=min(forecast.scenario.horizon_hours, _CHECKED_HOURS))
    evaluators = entrants.evaluators(Place(first_days))
    for evaluator in evaluators:
        with error_context(evaluator.info.name):
            cause = evaluator.why_not_exact or evaluator.why_not_from_observations
            if cause:
                raise InputError(f"a backtest needs a policy that is a function of its observation, but {cause}")
    return evaluators


def as_strategy(evaluator: Evaluator, real: Station, knowledge: Knowledge, known_prices: Floats) -> Policy:
    """Return an agent's decisions on the station with the actual prices, as a table."""
    charger_kw = real.scenario.charger_kw
    edges = real.demand.edges
    task = evaluator.player.task
    rules = []
    with evaluator.playing(), error_context(evaluator.info.name):
        for steps in track(knowledge.publications(), f"Asking {evaluator.info.name}"):
            prices = knowledge.forecast_as_known(edges, knowledge.until[steps.start])
            believed = replace(
                real, charger_cost=Piecewise(edges, prices * charger_kw), known_charger_cost=known_prices * charger_kw
            )
            if task.env_id == STATION_ENV:  # the family's encoder has no tables of its own
                task = station_task(believed, evaluator.action_mode)
            rules.append(ask_everywhere(evaluator.player, task, believed, steps, evaluator.found.in_batches))
    return TabularPolicy(real, evaluator.action_mode, np.concatenate(rules)[:, None])
