"""The second stage of the search: moving targets while that lowers the cost of the next hours on the same episodes.

A round goes forwards through the blocks, and carries the episodes' states along. So the work is linear in the horizon.
"""

from collections.abc import Callable, Iterator

import numpy as np

from evswap_baselines.planning.targets import kernel
from evswap_baselines.planning.targets.course import Course, copied, piece_at
from evswap_gym import TooLargeError
from evswap_gym.base.arrays import Floats, Ints

_CARS_AN_HOUR = 3000
"""The episodes of the search have about this many cars in an hour together, so a busy station needs fewer."""
_FEWEST_EPISODES = 12
_MOST_EPISODES = 1500
_MOST_CARS = 20_000_000
_SPANS = (1, 2, 4)
"""How many blocks in a row are moved together. So is each run of equal targets."""
_COST_OF_A_CHANGE = 0.002
"""A change of the target must save this share of a mean hour's cost. That keeps the table short."""
_NO_RECORD = np.empty(0)


def _episodes(course: Course) -> int:
    cars = max(course.expected_cars, 1.0)
    if cars * _FEWEST_EPISODES > _MOST_CARS:
        raise TooLargeError(
            f"an episode of the search would have {cars:,.0f} cars, and the limit is "
            f"{_MOST_CARS // _FEWEST_EPISODES:,}; plan a shorter horizon, or one day or week with repeat (--repeat)"
        )
    wanted = np.clip(_CARS_AN_HOUR * course.total_hours / cars, _FEWEST_EPISODES, _MOST_EPISODES)
    return int(min(wanted, _MOST_CARS / cars))


class Search:
    """Improves tables for one course, always on the same sampled episodes."""

    def __init__(self, course: Course, seed: np.random.SeedSequence) -> None:
        self._course = course
        self._blocks = len(course.block_starts)
        self._cars, self._first_states = course.draw_episodes(_episodes(course), np.random.default_rng(seed))
        station = course.station
        pieces = course.pieces()
        usual_price = np.average(np.abs(pieces.charger_cost), weights=np.diff(pieces.edges))
        swap_cost = min(usual_price * course.mean_hours, station.money_scale) or station.money_scale
        self._cost_of_a_change = _COST_OF_A_CHANGE * swap_cost * course.expected_cars / course.total_hours

    def _cost(self, states: kernel.States, pieces: kernel.Pieces, targets: Ints, first: int, end: int) -> float:
        """Return the mean cost of some pieces, with what is then left to pay."""
        course = self._course
        totals = kernel.advance(self._cars, states, pieces, targets, first, end, False, _NO_RECORD).mean(axis=0)
        penalty = pieces.penalty[end - 1]
        if end == len(pieces.block) and not course.repeats:
            hourly = course.final_cost_per_hour
            for_a_waiting_car = penalty
        else:  # the charging that is still owed, at that moment's price
            hourly = min(pieces.charger_cost[end - 1], penalty / course.mean_hours)
            for_a_waiting_car = hourly * course.mean_hours
        left_to_pay = hourly * totals[kernel.HOURS_OWED] + for_a_waiting_car * totals[kernel.WAITING]
        return float(totals[kernel.CHARGING_COST] + totals[kernel.PENALTIES] + left_to_pay)

    def _changes(self, targets: Ints, block: int, span: int) -> int:
        """Count the changes of the target at the edges of these blocks."""
        around = np.arange(block - 1, block + span + 1)
        return int(np.count_nonzero(np.diff(targets.take(around, mode="wrap" if self._course.repeats else "clip"))))

    def _moves(self, targets: Ints, block: int, longest: int) -> Iterator[tuple[int, int]]:
        """Yield how many blocks to move, and by how much. Each move is made from the targets as they are by then."""
        batteries = self._course.station.batteries
        ahead = targets.take(np.arange(block, block + longest), mode="wrap")
        run = int(np.argmax(np.append(ahead, -1) != ahead[0]))
        for span in sorted({min(span, longest) for span in (*_SPANS, run)}):
            stride = 1 + batteries // 100
            yield from ((span, stride), (span, -stride))
        # Far from the stock that the station really has, a small move changes nothing.
        leap = 2 + batteries // 12
        yield from ((1, leap), (1, -leap), (run, leap), (run, -leap))
        for span in {1, run}:
            for neighbour in (block - 1, block + span):
                yield span, int(targets.take(neighbour, mode="wrap") - targets[block])

    def improve(self, targets: Ints, penalty_by_day: Floats, report: Callable[[float], None]) -> Ints:
        """Return the targets after one more round. ``report`` is told the share of it that is done."""
        course = self._course
        pieces = course.pieces(penalty_by_day)
        starts = course.start_hours + course.block_starts
        targets = targets.copy()
        states = copied(self._first_states)
        position = 0
        for block, start in enumerate(starts.tolist()):
            report(block / self._blocks)
            first = piece_at(pieces, start)
            kernel.advance(self._cars, states, pieces, targets, position, first, True, _NO_RECORD)
            position = first
            end = piece_at(pieces, start + course.window_hours)
            # A move must leave some of the window in which to show what it does, unless the horizon ends there.
            last_moved = end if end == len(pieces.block) else piece_at(pieces, start + 0.7 * course.window_hours)
            longest = len(np.unique(pieces.block[first : max(last_moved, first + 1)]))
            targets = self._improve_block(states, pieces, targets, block, longest, (first, end))
        return targets

    def _improve_block(
        self,
        states: kernel.States,
        pieces: kernel.Pieces,
        targets: Ints,
        block: int,
        longest: int,
        span: tuple[int, int],
    ) -> Ints:
        blocks = np.arange(block, block + longest) % self._blocks
        tried: dict[bytes, float] = {}

        def cost_of(table: Ints) -> float:
            key = table[blocks].tobytes()
            if key not in tried:
                changes = self._changes(table, block, longest)
                tried[key] = self._cost(states, pieces, table, *span) + self._cost_of_a_change * changes
            return tried[key]

        for count, distance in self._moves(targets, block, longest):
            while True:
                moved = targets.copy()
                moved[blocks[:count]] = np.clip(moved[blocks[:count]] + distance, 0, self._course.station.batteries)
                if cost_of(moved) >= cost_of(targets):
                    break
                targets = moved
        return targets
