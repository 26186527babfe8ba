"""The best numbers for the two simple rules that have any, ``price-cutoff`` and ``base-stock``."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.forward import evaluate_decisions, evaluate_on_off, smallest_mode
from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.policies.built_in import BaseStockPolicy, OnOffPolicy, Policy, at_most
from evswap_baselines.running.cache import MIN_WORK_TO_CACHE, Arrays, disk_cached
from evswap_baselines.running.sampling import cheapest_place
from evswap_baselines.running.threads import ThreadPool
from evswap_gym.base.arrays import Floats
from evswap_gym.base.waiting import bar, track
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.simulation.station import ALLOWED, ARRIVAL_RATE, HOURS, Station, Timetable

_CUTOFFS_AT_ONCE = 60_000
"""The steps to be scored in one round of the search for a cutoff, which sets how many cutoffs it tries."""
_TUNING_SEED = 2**40
"""Far from the seeds that people type, so that a rule is not judged on the episodes that chose it."""
_TUNING_EPISODES = 128
_CUTOFFS_FOR_A_STOCK = 9
_FEW_STATES = 100
_PAIRS_KEPT = 8
"""Once a spread of the cutoffs has been tried, this many of the best stocks and gains go on to the finer ones."""
_MOST_STATES_TO_TRY_ALL = 400
_MOST_TRANSITIONS_KEPT = 20_000_000
_MOST_WORK_AT_ONCE = 1e11
"""In multiplications, which is a few seconds."""
_CUTOFFS_WORTH_OF_OVERHEAD = 30
"""Gathering the rules' transitions takes about as long as trying this many cutoffs."""


def _cutoffs(station: Station) -> Floats:
    return np.append(-np.inf, np.unique(station.observed_charger_cost))


def _is_too_slow(policy: Policy) -> bool:
    return bool(work_limits.why_too_slow(policy.station, Dispatch.of(policy.station, policy.action_mode)))


def _simulated_cost(policy: Policy) -> float:
    """Play a policy on its own station, which may have a timetable that no scenario describes."""
    simulator = Simulator(station_task(policy.station, policy.action_mode), _TUNING_EPISODES)
    simulator.reset(np.arange(_TUNING_EPISODES), spawn_generators(_TUNING_SEED, _TUNING_EPISODES))
    observations = simulator.observe()
    cost = 0.0
    for _ in range(policy.station.steps):
        observations, outcome, _ = simulator.step(policy.predict(observations)[0])
        cost -= outcome[events.REWARD].mean()
    return cost


def _cost_under_cutoff(station: Station, cutoff: float) -> float:
    on = at_most(station, cutoff)
    policy = OnOffPolicy(station, smallest_mode(station), on)
    if _is_too_slow(policy):
        return _simulated_cost(policy)
    return evaluate_on_off(station, on).cost


def _narrowed(cost_at: Callable[[int], float], last: int, at_once: int) -> int:
    cost_at = cache(cost_at)
    return cheapest_place(lambda places: [*map(cost_at, track(places, "Finding the best price cutoff"))], last, at_once)


@lru_cache(maxsize=8)
def best_cutoff(station: Station) -> float:
    """Return the best charger cost up to which to charge. Every price is tried where that is quick."""
    cutoffs = _cutoffs(station)
    at_once = max(5, _CUTOFFS_AT_ONCE // station.steps)
    best = _narrowed(lambda place: _cost_under_cutoff(station, cutoffs[place]), len(cutoffs) - 1, at_once)
    return float(cutoffs[best])


def best_base_stock(station: Station, action_mode: str) -> BaseStockPolicy:
    """Return the base-stock rule with the least cost. All numbers are tried where the station has few states."""
    cutoff, stock, gain = _best_numbers(station, "chargers" if action_mode == "power" else action_mode)
    return BaseStockPolicy(station, action_mode, cutoff, int(stock), int(gain))


@lru_cache(maxsize=8)
def _best_numbers(station: Station, action_mode: str) -> list[float]:
    gains = [station.chargers]
    if action_mode == "chargers":
        gains = sorted({min(gain, station.chargers) for gain in (1, 2, 4, station.chargers)})
    states = count_all_states(station)
    work_for_a_cutoff = station.steps * states**2 * station.batteries * len(gains)
    at_once = int(_MOST_WORK_AT_ONCE / work_for_a_cutoff) - _CUTOFFS_WORTH_OF_OVERHEAD

    def compute() -> Arrays:
        if states <= _FEW_STATES or (states <= _MOST_STATES_TO_TRY_ALL and at_once >= len(_cutoffs(station))):
            numbers = _search_few_states(station, action_mode, gains, max(at_once, _CUTOFFS_WORTH_OF_OVERHEAD))
        else:
            numbers = _search_downhill(station, action_mode, gains)
        return {"numbers": np.array(numbers)}

    return list(disk_cached(station, ("base-stock", action_mode), MIN_WORK_TO_CACHE, compute)["numbers"].tolist())


def _search_few_states(station: Station, action_mode: str, gains: list[int], at_once: int) -> tuple[float, int, int]:
    """Try every stock and gain. If the cutoffs are too many, a spread of them is narrowed around the best."""
    cutoffs = _cutoffs(station)
    pairs = [(0, gains[0]), *((stock, gain) for stock in range(1, station.batteries + 1) for gain in gains)]
    totals = np.full((len(pairs), len(cutoffs)), np.inf)

    def costs_at(places: list[int]) -> Floats:
        kept = list(range(len(pairs)))
        if np.isfinite(totals).any():
            kept = np.argsort(totals.min(axis=1), kind="stable")[:_PAIRS_KEPT].tolist()
        totals[np.ix_(kept, places)] = _costs_of_all(station, action_mode, [pairs[at] for at in kept], cutoffs[places])
        return np.asarray(totals[:, places].min(axis=0))

    plain = int(np.searchsorted(cutoffs, best_cutoff(station))) if len(cutoffs) > at_once else 0
    cheapest_place(costs_at, len(cutoffs) - 1, at_once, plain)
    pair, cutoff = np.argwhere(totals <= totals.min() + 1e-11 * abs(totals.min()))[0]
    return cutoffs[cutoff], *pairs[pair]


def _costs_of_all(station: Station, action_mode: str, pairs: list[tuple[int, int]], cutoffs: Floats) -> Floats:
    """Return the cost of each stock and gain under each cutoff, from one backward induction for them all."""
    model = step_model(station, action_mode)
    states = states_of(station)
    rules = np.array([BaseStockPolicy(station, action_mode, 0, *pair).above_cutoff[states.depleted] for pair in pairs])
    steps_by_key: dict[bytes, Timetable] = {}

    @lru_cache(maxsize=_MOST_TRANSITIONS_KEPT // (len(model.dispatch) * count_all_states(station) ** 2))
    def transitions(key: bytes) -> Floats:
        """Return them with room for a last column, which takes each step's costs."""
        return np.pad(model.transitions(steps_by_key[key]), ((0, 0), (0, 0), (0, 1)))

    def back_up(first: int, end: int, step: int, moves: Floats, later: Floats, earlier: Floats) -> None:
        own = slice(first, end)
        for regime, price in enumerate(station.observed_charger_cost[step]):
            rows = slice(regime * len(states), (regime + 1) * len(states))
            free = int(np.searchsorted(cutoffs, price - 1e-9 * abs(price)))
            held_back = moves[rules[own], np.arange(rows.start, rows.stop)]
            np.matmul(held_back, later[own, :, :free], out=earlier[own, rows, :free])
            np.matmul(moves[model.dispatch.on, rows], later[own, :, free:], out=earlier[own, rows, free:])

    # A last row of ones lets one product add the step's cost to the values after it.
    values = np.ones((len(pairs), count_all_states(station) + 1, len(cutoffs)))
    values[:, :-1] = states.final_values(station).reshape(-1, 1)
    earlier = values.copy()
    with ThreadPool(values.size + rules.size * len(states)) as pool:
        for step in track(range(station.steps)[::-1], "Finding the best base stock"):
            during = station.during(step)
            key = during.pieces[..., [HOURS, ARRIVAL_RATE, ALLOWED]].tobytes() + during.draws.tobytes()
            steps_by_key[key] = during
            moves = transitions(key)
            moves[..., -1] = model.costs(during)
            pool.run_ranges(back_up, pool.even_bounds(len(pairs)), step, moves, values, earlier)
            values, earlier = earlier, values
    return np.asarray(states.start_distribution(station).ravel() @ values[:, :-1])


def _downhill(cost_at: Callable[[int], float], stock: int, most: int) -> int:
    """Move the stock while that lowers the cost, by ever smaller strides."""
    stride = 1 + stock // 4
    while stride:
        moves = (min(max(stock + move, 1), most) for move in (stride, -stride))
        better = next((moved for moved in moves if cost_at(moved) < cost_at(stock)), None)
        if better is None:
            stride //= 2
        else:
            stock = better
    return stock


def _search_downhill(station: Station, action_mode: str, gains: list[int]) -> tuple[float, int, int]:
    """For each gain, move the stock and the cutoff in turn. The best price cutoff is the rule with a stock of 0."""
    cutoffs = _cutoffs(station)
    plain = int(np.searchsorted(cutoffs, best_cutoff(station)))

    @cache
    def cost(place: int, stock: int, gain: int) -> float:
        policy = BaseStockPolicy(station, action_mode, cutoffs[place], stock, gain)
        if _is_too_slow(policy):
            return _simulated_cost(policy)
        return evaluate_decisions(station, action_mode, map(policy.everywhere, range(station.steps))).cost

    def improved(place: int, stock: int, gain: int) -> tuple[int, int, int]:
        stock = _downhill(lambda each: cost(place, each, gain), stock, station.batteries)
        # At the highest cutoff the rule always charges, and the stock would make no difference.
        moved = _narrowed(lambda each: cost(each, stock, gain), len(cutoffs) - 2, _CUTOFFS_FOR_A_STOCK)
        if cost(moved, stock, gain) < cost(place, stock, gain):
            return improved(moved, stock, gain)
        return place, stock, gain

    found = [(plain, 0, gains[0])]
    start = min(plain, len(cutoffs) - 2), max(station.batteries // 4, 1)
    with bar("Finding the best base stock") as update:
        for done, gain in enumerate(gains):
            update(done / len(gains))
            found.append(improved(*start, gain))
            start = found[-1][:2]
    place, stock, gain = min(found, key=lambda numbers: cost(*numbers))
    return cutoffs[place], stock, gain
