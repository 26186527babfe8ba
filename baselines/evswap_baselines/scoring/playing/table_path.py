"""Finding the fastest way to an agent's table that agrees with the plain loop."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from evswap_baselines.mdp.states import count_all_states
from evswap_baselines.scoring.playing.evidence import DisagreementError, HasMemoryError
from evswap_baselines.scoring.playing.paths import HELD_STATES, TABLE, Paths
from evswap_baselines.scoring.playing.tables import ProbabilityTable, RuleTable, ask_everywhere, hold_every_state
from evswap_gym import InputError

_MOST_HELD_ROWS = 3_000_000
"""The (step, state) pairs of a table through wrappers, each of which takes a step through them."""
_WAYS_TO_RULES = 2
"""The first ways give a table of rules. Any others give one of probabilities."""


@dataclass(frozen=True)
class FoundTable:
    """A table that may be used, with the path that gave it and whether the agent was asked in batches."""

    table: RuleTable | ProbabilityTable
    path: str
    in_batches: bool


def find_table(paths: Paths) -> FoundTable | str:
    """Return the table of an agent on a single station, or else why it has none."""
    findings = paths.findings
    info = paths.player.info
    wrappers = info.wrappers
    (station,) = paths.stations
    if wrappers.are_opaque and count_all_states(station) * station.steps > _MOST_HELD_ROWS:
        return f"asking the agent about every state through {wrappers} would be too slow"
    if findings.why_no_table:
        return findings.why_no_table
    ways = _ways(paths)
    if findings.has_a_table and not paths.is_checked:
        # The user's own code runs here, and the check below finds the cause of a failure.
        with suppress(Exception), paths.guest.playing() if info.has_only_known_code else paths.asking_out_of_turn():
            return ways[findings.failed_tables]()
    table_or_cause = _why_the_loop_has_no_table(paths) or _first_that_agrees(paths, ways)
    if isinstance(table_or_cause, str):
        findings.why_no_table = table_or_cause
    else:
        findings.has_a_table = True
    return table_or_cause


def _ways(paths: Paths) -> list[Callable[[], FoundTable]]:
    """Return the ways to make a table, in the order in which they are tried: each in batches, and then row by row."""
    player = paths.player
    info = player.info
    (station,) = paths.stations

    def asked(in_batches: bool) -> FoundTable:
        rules = ask_everywhere(player, player.task, station, range(station.steps), in_batches)
        return FoundTable(RuleTable(station, rules), TABLE, in_batches)

    def held(in_batches: bool) -> FoundTable:
        rules = hold_every_state(player, station, in_batches, paths.evidence_so_far)
        return FoundTable(RuleTable(station, rules), HELD_STATES, in_batches)

    def stated(in_batches: bool) -> FoundTable:
        return FoundTable(ProbabilityTable(player, station, in_batches), TABLE, in_batches)

    makers = [held if info.wrappers.are_opaque else asked]
    states_probabilities = paths.is_a_sampling_network or hasattr(info.agent, "action_probabilities")
    if states_probabilities and player.task.action_map.count and not info.wrappers.are_opaque:
        makers.append(stated)
    return [partial(make, in_batches) for make in makers for in_batches in (True, False)]


def _why_the_loop_has_no_table(paths: Paths) -> str | None:
    evidence = paths.evidence
    episodes = evidence.episodes
    wrappers = paths.player.info.wrappers
    if evidence.loop.actor.has_state:
        return "the policy has memory"
    if evidence.agent.why_not_fixed:
        return f"the policy {evidence.agent.why_not_fixed}"
    if not episodes.has_usual_start.all():
        return f"the episodes start elsewhere behind {wrappers}"
    if len(set(episodes.arrival_keys.tolist())) < len(episodes):
        return f"the episodes repeat their arrivals behind {wrappers}"
    if not evidence.decides_every_step:
        return f"the agent does not decide at every step behind {wrappers}"
    if evidence.draws_from_the_env or evidence.wrappers.has_drawn or (evidence.draws_globally and wrappers.are_opaque):
        return f"what the agent sees or does behind {wrappers} is random"
    if evidence.wrappers.why_not_fixed:
        return f"{wrappers} {evidence.wrappers.why_not_fixed}"
    return None


def _first_that_agrees(paths: Paths, ways: list[Callable[[], FoundTable]]) -> FoundTable | str:
    findings = paths.findings
    evidence = paths.evidence
    # In a batch, rounding may break a near tie between a neural network's actions the other way.
    ties = int(paths.player.info.has_only_known_code)
    cause = "the policy is random, and has no action_probabilities method that can be used"
    if paths.is_a_sampling_network:
        cause = "the policy samples continuous actions"
    if paths.is_a_sampling_network or evidence.draws_globally or evidence.agent.has_drawn:
        findings.failed_tables = max(findings.failed_tables, _WAYS_TO_RULES)
    for way in ways[findings.failed_tables :]:
        is_of_rules = findings.failed_tables < _WAYS_TO_RULES
        try:
            with paths.asking_out_of_turn():
                found = way()
                agrees = found.table.agrees_with(evidence.episodes, ties)
            if agrees:
                return found
            cause = "the plain loop does not choose the actions in the policy's table"
            if not is_of_rules:
                cause = "the plain loop does not choose actions with the policy's action_probabilities"
        except DisagreementError as error:
            if isinstance(error, HasMemoryError):
                findings.note_hidden_memory()
            return str(error)
        except Exception as error:  # the user's own code runs here
            if isinstance(error, InputError) and way is ways[-1] and not is_of_rules:
                raise
            cause = f"the policy fails when it is asked about every state ({type(error).__name__}: {error})"
        findings.failed_tables += 1
    return cause
