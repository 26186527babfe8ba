"""The built-in policies by name."""

from collections.abc import Iterable

from evswap_baselines.mdp import work_limits
from evswap_baselines.networks.bound import problems_of
from evswap_baselines.networks.joint import why_no_optimum
from evswap_baselines.networks.policies import NETWORK_POLICY_NAMES, NetworkPolicy, network_policy
from evswap_baselines.policies import built_in
from evswap_baselines.policies.approximation import TransferredPolicy, approximate
from evswap_baselines.policies.built_in import OnOffPolicy, Policy, at_most
from evswap_baselines.policies.tuning import best_base_stock, best_cutoff
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import InputError, Network, Scenario, TooLargeError, load_scenario
from evswap_gym.errors import listing, unknown
from evswap_gym.loading import ScenarioLike
from evswap_gym.networks.feeder import feeder_of
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

SIMPLE_RULES = ("base-stock", "off-peak", "price-cutoff", "always-on", "never")
POLICY_NAMES = ("hjb", "hjb-instant", "optimal", *SIMPLE_RULES, "random")
"""The built-in policies of one station."""
APPROXIMATE_NAMES = ("hjb-exponential", "hjb-erlang-mixture")
"""For bimodal and discrete charging: the optimum of an approximation, played on the true station."""
ALL_NAMES = tuple(dict.fromkeys(POLICY_NAMES + APPROXIMATE_NAMES + NETWORK_POLICY_NAMES))
BENCHMARKS = ("hjb", "lagrangian")
"""The policy to beat on one station, and in a network."""
_NETWORK_BASELINES = ("lagrangian", "uncoordinated", "fixed-shares", "always-on")


def make_policy(
    name: str, scenario: ScenarioLike = "summer", action_mode: str = "chargers", *, seed: int | None = None
) -> Policy | NetworkPolicy:
    """Make a built-in policy.

    Args:
        name: One of ``POLICY_NAMES``, or for a network one of ``NETWORK_POLICY_NAMES``. With bimodal or discrete
            charging it may also be "hjb-exponential" or "hjb-erlang-mixture".
        scenario: The station or network that it is to play.
        action_mode: The action mode of the env that it is to play in.
        seed: Fixes the draws of "random".

    Returns:
        A policy with Stable-Baselines3's ``predict``.

    Raises:
        InputError: The name is unknown, or is not for this kind of scenario.
        TooLargeError: The policy needs an optimum that is past the size limits.

    Example:
        >>> policy = make_policy("hjb", "premium", "threshold")
    """
    loaded = load_scenario(scenario)
    if str(name).partition(":")[0] == "ppo":
        arguments = repr(name) if ":" in name else f"{name!r}, scenario"
        raise InputError(
            f"{name!r} is a trained agent, and not a built-in policy; load it with "
            f"evswap_agents.load_agent({arguments}), and give the agent in place of its name"
        )
    policy: Policy | NetworkPolicy
    if isinstance(loaded, Network):
        if name in ALL_NAMES and name not in NETWORK_POLICY_NAMES:
            raise InputError(f"{name!r} is for one station; a network has {listing(NETWORK_POLICY_NAMES)}")
        policy = network_policy(name, feeder_of(loaded), action_mode, seed)
    else:
        policy = station_policy(name, station_of(loaded), action_mode, seed)
    policy.name = name
    return policy


def station_policy(name: str, station: Station, action_mode: str, seed: int | None = None) -> Policy:
    """Return a built-in policy for one station."""
    match name:
        case "hjb":
            return built_in.hjb(station, action_mode)
        case "hjb-instant":
            return built_in.InstantPolicy(station, action_mode)
        case "optimal":
            return built_in.optimal(station, action_mode)
        case "always-on" | "never":
            return OnOffPolicy(station, action_mode, on=name == "always-on")
        case "off-peak":
            return OnOffPolicy(station, action_mode, at_most(station, station.step_charger_cost.min()))
        case "price-cutoff":
            return OnOffPolicy(station, action_mode, at_most(station, best_cutoff(station)))
        case "base-stock":
            return best_base_stock(station, action_mode)
        case "random":
            return built_in.RandomPolicy(station, action_mode, seed)
    if name in NETWORK_POLICY_NAMES:
        raise InputError(f"{name!r} is for networks, and this scenario is one station; its benchmark is 'hjb'")
    if name not in APPROXIMATE_NAMES:
        raise unknown("policy", name, POLICY_NAMES + APPROXIMATE_NAMES)
    simpler = approximate(station.scenario, name.removeprefix("hjb-"))
    return TransferredPolicy(station, action_mode, station_of(simpler))


def policy_names(scenario: Scenario | Network) -> tuple[str, ...]:
    """Return the names of the built-in policies for this kind of scenario."""
    if isinstance(scenario, Network):
        return NETWORK_POLICY_NAMES
    return POLICY_NAMES


def _is_within_limits(name: str, scenario: Scenario | Network, action_mode: str) -> bool:
    try:
        if isinstance(scenario, Network):
            if name == "optimal":
                return why_no_optimum(feeder_of(scenario)) is None
            if name in ("lagrangian", "uncoordinated", "fixed-shares"):
                problems_of(feeder_of(scenario))
        elif name in ("hjb", "hjb-instant"):
            optimum_of(station_of(scenario), with_policy=True)
        elif name == "optimal":
            station = station_of(scenario)
            work_limits.stepped_work(station, Dispatch.of(station, action_mode), force_exact=False)
    except TooLargeError:
        return False
    return True


def within_limits(names: Iterable[str], scenario: Scenario | Network, action_mode: str) -> list[str]:
    """Return the names without those that need an optimum which is past the solvers' limits."""
    return [name for name in names if _is_within_limits(name, scenario, action_mode)]


def baseline_policies(scenario: Scenario | Network, action_mode: str) -> list[str]:
    """Return the policies that stand beside an agent in every table and chart, with the benchmark first."""
    if isinstance(scenario, Network):
        return within_limits(_NETWORK_BASELINES, scenario, action_mode)
    return within_limits(("hjb", *SIMPLE_RULES), scenario, action_mode)
