"""Finding the fastest way to an agent's table that agrees with the plain loop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from evswap_baselines.mdp.states import count_all_states
from evswap_baselines.playing.checks import HELD_STATES, TABLE, Checks
from evswap_baselines.playing.evidence import DisagreementError
from evswap_baselines.playing.tables import ProbabilityTable, RuleTable, Table, ask_everywhere, hold_every_state
from evswap_gym import InputError

_MOST_HELD_ROWS = 3_000_000
"""The (step, state) pairs of a table through wrappers, each of which takes a step through them."""
_WAYS_TO_RULES = 2
"""The first ways give a table of rules. Any others give one of probabilities."""


@dataclass(frozen=True)
class FoundTable:
    """A table that may be used, with the path that gave it and whether the agent was asked in batches."""

    table: Table
    path: str
    in_batches: bool


def find_table(checks: Checks) -> FoundTable | str:
    """Return the table of an agent on a single station, or else why it has none."""
    findings = checks.findings
    wrappers = checks.player.info.wrappers
    (station,) = checks.stations
    if wrappers.are_opaque and count_all_states(station) * station.steps > _MOST_HELD_ROWS:
        return f"asking the agent about every state through {wrappers} would be too slow"
    if findings.why_no_table:
        return findings.why_no_table
    ways = _ways(checks)
    if findings.has_a_table and not checks.are_due:
        try:
            with checks.playing():
                return ways[findings.failed_tables]()
        except Exception:  # the user's own code runs here, and the check below finds the cause
            pass
    found = _first_that_agrees(checks, ways)
    if isinstance(found, str):
        findings.why_no_table = found
    else:
        findings.has_a_table = True
    return found


def _states_probabilities(checks: Checks) -> bool:
    player = checks.player
    if player.info.wrappers.are_opaque or not player.task.action_map.count:
        return False
    is_a_sampling_network = player.info.sb3_policy is not None and not player.deterministic
    return is_a_sampling_network or hasattr(player.info.agent, "action_probabilities")


def _ways(checks: Checks) -> list[Callable[[], FoundTable]]:
    """Return the ways to make a table, in the order in which they are tried: each in batches, and then row by row."""
    player = checks.player
    (station,) = checks.stations

    def asked(in_batches: bool) -> FoundTable:
        rules = ask_everywhere(player, player.task, station, range(station.steps), in_batches)
        return FoundTable(RuleTable(station, rules), TABLE, in_batches)

    def held(in_batches: bool) -> FoundTable:
        rules = hold_every_state(player, station, in_batches, checks.evidence_so_far)
        return FoundTable(RuleTable(station, rules), HELD_STATES, in_batches)

    def stated(in_batches: bool) -> FoundTable:
        return FoundTable(ProbabilityTable(player, station, in_batches), TABLE, in_batches)

    makers = [held if player.info.wrappers.are_opaque else asked]
    if _states_probabilities(checks):
        makers.append(stated)
    return [partial(make, in_batches) for make in makers for in_batches in (True, False)]


def _first_that_agrees(checks: Checks, ways: list[Callable[[], FoundTable]]) -> FoundTable | str:
    findings = checks.findings
    episodes = checks.evidence.episodes
    # In a batch, rounding may break a near tie between a neural network's actions the other way.
    ties = int(checks.has_only_known_code)
    with checks.playing():
        if cause := _why_the_loop_has_no_table(checks):
            return cause
        if cause := _why_not_deterministic(checks):
            findings.failed_tables = max(findings.failed_tables, _WAYS_TO_RULES)
        for way in ways[findings.failed_tables :]:
            is_of_rules = findings.failed_tables < _WAYS_TO_RULES
            try:
                found = way()
                if found.table.agrees_with(episodes, ties):
                    return found
                cause = "the plain loop does not choose the actions in the policy's table"
                if not is_of_rules:
                    cause = "the plain loop does not choose actions with the policy's action_probabilities"
            except DisagreementError:
                wrappers = checks.player.info.wrappers
                return f"what the agent sees behind {wrappers} depends on more than the step and the state"
            except Exception as error:  # the user's own code runs here
                if isinstance(error, InputError) and way is ways[-1] and not is_of_rules:
                    raise
                cause = f"the policy fails when it is asked about every state ({type(error).__name__}: {error})"
            findings.failed_tables += 1
    return str(cause)


def _why_the_loop_has_no_table(checks: Checks) -> str | None:
    evidence = checks.evidence
    episodes = evidence.episodes
    wrappers = checks.player.info.wrappers
    if evidence.has_state:
        return "the policy has memory"
    if not episodes.has_usual_start.all():
        return f"the episodes start elsewhere behind {wrappers}"
    if len(set(episodes.arrival_keys.tolist())) < len(episodes):
        return f"the episodes repeat their arrivals behind {wrappers}"
    if not evidence.decides_every_step:
        return f"the agent does not decide at every step behind {wrappers}"
    if evidence.wrappers_draw:
        return f"what the agent sees or does behind {wrappers} is random"
    return None


def _why_not_deterministic(checks: Checks) -> str | None:
    player = checks.player
    evidence = checks.evidence
    if player.info.is_known_code:
        if player.deterministic:
            return None
        if player.info.wrappers.are_opaque:
            return f"the policy samples its actions behind {player.info.wrappers}"
        return "the policy samples continuous actions"
    if not evidence.agent_may_draw:
        if evidence.repeats_itself:
            return None
        return "the policy has memory, or is random"
    is_meant_to_sample = _states_probabilities(checks) and not player.deterministic
    if not is_meant_to_sample and evidence.repeats_itself:
        checks.findings.has_idle_draws = checks.findings.has_idle_draws or evidence.draws_are_idle
        if checks.findings.has_idle_draws:
            return None
    return "the policy is random, and has no action_probabilities method that can be used"
