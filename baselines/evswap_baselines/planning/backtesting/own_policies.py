"""A user's policy in a backtest. Its observations are made from what is known at each step, and from nothing else.

It sees the latest known actual price as the present one, and the forecast as far as that is out as the prices ahead.
"""

from dataclasses import replace

import numpy as np

from evswap_baselines.adapters.adapter import PolicyAdapter
from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.adapters.tables import PolicyTable
from evswap_baselines.planning.backtesting.knowledge import Knowledge
from evswap_baselines.planning.backtesting.plans import PLAN_NAMES
from evswap_baselines.policies.built_in import Policy, TabularPolicy
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.evaluator import Evaluator, Settings, evaluators_for
from evswap_gym import InputError, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.errors import error_context
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import STATION_ENV

_AUDIT_HOURS = 72.0


def audited(agents: list[AgentInfo], forecast: Station, settings: Settings) -> list[Evaluator]:
    """Return an evaluator for each agent, after checking that it is a function of its observation."""
    for info in agents:
        if isinstance(info.agent, str):
            raise InputError(f"{info.agent!r} is built in, and knows every price; a backtest takes agents of your own")
        if info.name in PLAN_NAMES or [other.name for other in agents].count(info.name) > 1:
            raise InputError(f"two plans are both called {info.name!r}; name them in a dict")
    first_days = load_scenario(forecast.scenario, horizon_hours=min(forecast.scenario.horizon_hours, _AUDIT_HOURS))
    evaluators = evaluators_for(agents, first_days, replace(settings, exact=True))
    for evaluator in evaluators:
        with error_context(evaluator.info.name):
            cause = evaluator.why_not_exact or evaluator.table.why_not_from_observations
            if cause:
                raise InputError(f"a backtest needs a policy that is a function of its observation, but {cause}")
    return evaluators


def as_plan(evaluator: Evaluator, real: Station, knowledge: Knowledge, known_prices: Floats) -> Policy:
    """Return an agent's decisions on the station with the actual prices, as a table."""
    charger_kw = real.scenario.charger_kw
    edges = real.demand.edges
    task = evaluator.adapter.task
    rules = []
    with seeded_streams(0), error_context(evaluator.info.name):
        for steps in track(knowledge.publications(), f"Asking {evaluator.info.name}"):
            prices = knowledge.forecast_as_known(edges, knowledge.until[steps.start])
            believed = replace(
                real, charger_cost=Piecewise(edges, prices * charger_kw), known_charger_cost=known_prices * charger_kw
            )
            if task.env_id == STATION_ENV:  # the family's encoder has no tables of its own
                task = station_task(believed, evaluator.action_mode)
            rules.append(PolicyTable(PolicyAdapter(evaluator.info, task), believed).ask(steps))
    return TabularPolicy(real, evaluator.action_mode, np.concatenate(rules)[:, None])
