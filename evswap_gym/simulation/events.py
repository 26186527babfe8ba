"""The compiled simulator: the only code that samples the station's dynamics.

A column of the station has two random streams, one for arrivals and their phases and one for charging,
so that no policy can change the arrivals. Each stream holds a unit exponential, its hazard, which is
used up at the present rate; the event comes when it runs out. That is exact even where a rate changes.

Copies advance in blocks, one event in every lane of a block at a time. The loops over lanes are short
and select instead of branching, so that the compiler turns them into vector instructions; unsigned
indices spare it the check for negative ones. A column's path depends on its own streams alone. The busiest
column has over twice the mean number of events in a step, so those with events left close ranks as they thin out.

Each column points at its own row of a timetable, which spans the pieces of its present step. A new regime
or a new station moves that pointer.

A battery's place is its phase, 0 to J - 1, or J when it is ready. An arrival is a move out of place J.
"""

from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, lean_kernel, scalar_helper
from evswap_gym.base.table_views import rows_in

# Rows of `state` and of `outcome`, which have a column for each column. BASE is the timetable's row for
# step 0 of the column's station and regime. The hazards, PENALTY and CHARGER_KW are kept as float bits. The
# batteries in each place follow from COUNTS on, and the charger-hours in each phase from PHASE_HOURS on.
STEP, BASE, LAST_STEP, BATTERIES, PENALTY, CHARGER_KW = range(6)
ARRIVAL_STREAM, CHARGING_STREAM, REGIME_STREAM, ARRIVAL_HAZARD, CHARGING_HAZARD, COUNTS = range(6, 12)
REWARD, ENERGY_KWH, CHARGING_COST, SERVED, LOST, PHASE_HOURS = range(6)
# The tables in `memory`, and the columns of the spans, pieces, rules and moves.
SPANS, PIECES, RULES, PRIORITY, LEAVE_RATES, MOVES, BY_DEPLETED, BY_ROW, EXTRA_BY_STEP, _TABLES = range(10)
FIRST_PIECE, END_PIECE = range(2)
HOURS, ARRIVAL_RATE, CHARGER_COST, ALLOWED = range(4)
MOST_CHARGERS, FEWEST_DEPLETED, HELD_BACK = range(3)
SOURCE, TARGET, WEIGHT = range(3)
# The widths of the observation's tables. As constants they let its copying be unrolled.
DEPLETED_ENTRIES = 3
STEP_ENTRIES = 16

REFUSED = -1
LANES = 176
"""Not a power of two, by which a lane's entries would all compete for the same few sets of the cache."""
_VECTOR = 16
"""Lanes are given up in multiples of this, which the loops take with no scalar remainder."""

# A block's rows. The moving ones go with a column that changes lanes.
_TOTALS = ("charger_cost", "charger_hours", "cost")
_EVENT = ("passed", "arrived", "moved", "draw")
_INDICES = ("piece", "end_piece", "idle_lane", "live_lane")
_WORDS = ("arrival_stream", "charging_stream", "held_back")
_PIECE = ("left", "arrival_rate", "arrival_gap", "busy", "arrivals", "served")
_STAYING = (*_TOTALS, *_EVENT, *_INDICES, "ordered", "free", "running", "rate")
_MOVING = (*_WORDS, *_PIECE, "most", "most_ready", "arrival_hazard", "charging_hazard")
_BLOCK = np.dtype([(name, np.int64 if name in _INDICES + _WORDS else np.float64, LANES) for name in _STAYING + _MOVING])
_ROW_BYTES = 8 * LANES
_BLOCK_BYTES = _BLOCK.itemsize
_CACHE_LINE = 64
_STAYING_BYTES = len(_STAYING) * _ROW_BYTES
Block = Any
Memory = Ints
Word = Any
Part = bool | None
"""True, or None for a part of the kernel that is not needed. That part is then never compiled."""

_ATANH_SERIES = tuple(2 / power for power in range(15, 0, -2))
_SQRT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@scalar_helper
def _later(position: Word) -> Word:
    """Return the next position of a SplitMix64 stream."""
    return np.int64(np.uint64(position) + np.uint64(0x9E3779B97F4A7C15))


@scalar_helper
def _mix(position: Word) -> Word:
    bits = np.uint64(position)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@scalar_helper
def _uniform(position: Word) -> float:
    """Return the draw from (0, 1) at a position of a stream."""
    bits = np.uint64((_mix(position) >> np.uint64(12)) | np.uint64(0x3FF0000000000000))
    return bits.view(np.float64) - (1 - 2.0**-53)


@scalar_helper
def _minus_log(draw: float) -> float:
    """Good to 1e-13. Spelled out because a library call would stop the vectorisation."""
    bits = np.float64(draw).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> 52
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    series = np.float64(0)
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return -(ratio * series + np.int32(power) * 0.6931471805599453)


@scalar_helper
def _taken(held_back: int, phase: int, waiting: float, free: float) -> float:
    # No rule holds back a phase past the eighth, so bit 63 can stand for all the phases from there on.
    return 0.0 if (held_back >> min(phase, 63)) & 1 else min(waiting, free)


@lean_kernel
def seed_streams(state: Ints, columns: Ints, keys: Ints) -> None:
    """Start the random streams of these columns from their keys."""
    for row in range(len(columns)):
        column = columns[row]
        position = keys[row]
        for stream in range(3):
            state[ARRIVAL_STREAM + stream, column] = np.int64(_mix(position))
            position = _later(position)
        for stream in range(2):
            hazard = _minus_log(_uniform(state[ARRIVAL_STREAM + stream, column]))
            state[ARRIVAL_HAZARD + stream, column] = np.float64(hazard).view(np.int64)


@lean_kernel
def draw_regimes(state: Ints, columns: Ints, tables: Ints, up_to: Floats) -> None:
    """Move each column to a new regime, by the running sums of probabilities in ``up_to[table, present regime]``.

    A column whose table is negative stays.
    """
    for row in range(len(columns)):
        column = columns[row]
        rows = state[LAST_STEP, columns[row]] + 1
        if tables[row] >= 0:
            state[REGIME_STREAM, column] = _later(state[REGIME_STREAM, column])
            draw = _uniform(state[REGIME_STREAM, column])
            present = state[BASE, column] // rows
            regime = 0
            while draw >= up_to[tables[row], present, regime]:
                regime += 1
            state[BASE, column] = regime * rows


def pack(*tables: Any, phases: int) -> Memory:
    """Return the tables, in the order named above, and room to work in one array. Each array slows a call."""
    room = _BLOCK.itemsize + 8 * LANES * 3 * (phases + 1) + _CACHE_LINE
    sizes = [table.nbytes + -table.nbytes % 8 for table in tables]
    bounds = np.cumsum([8 * (len(tables) + 1), *sizes], dtype=np.int64)
    memory = np.zeros((bounds[-1] + room) // 8, np.int64)
    memory[: len(bounds)] = bounds
    for number, table in enumerate(tables):
        table_in(memory, number, table.dtype)[: table.size].reshape(table.shape)[...] = table
    return memory


def parts_for(columns: int, phased: bool) -> tuple[Part, Part]:
    """Return the last two arguments of ``advance``."""
    return phased or None, bool(columns > _VECTOR) or None


def table_in(memory: Memory, table: int, kind: Any) -> Any:
    """Return one of the tables, flat, to write to."""
    return memory[memory[table] >> 3 : memory[table + 1] >> 3].view(kind)


@inlined
def _table(memory: Memory, table: int, kind: Any, width: int) -> Any:
    return rows_in(memory, memory[table], memory[table + 1], kind, width)


@inlined
def _room(memory: Memory, phases: int) -> tuple[Block, Floats, Floats, Floats, Ints]:
    """Return the working memory: a block, each lane's batteries, chargers and charger-hours by place, and the rows
    that go with a column.
    """
    start = memory[_TABLES] + (-(np.int64(memory.ctypes.data) + memory[_TABLES]) & (_CACHE_LINE - 1))
    counts = start + _BLOCK_BYTES
    hours = counts + (phases + 1) * _ROW_BYTES
    active = hours + phases * _ROW_BYTES
    return (
        rows_in(memory, start, counts, _BLOCK, 1)[0, 0],
        memory[counts >> 3 : hours >> 3].view(np.float64).reshape(-1, LANES),  # rows_in here halves the speed
        rows_in(memory, active, active + (phases + 1) * _ROW_BYTES, np.float64, LANES),
        rows_in(memory, hours, active, np.float64, LANES),
        rows_in(memory, start + _STAYING_BYTES, active, np.int64, LANES),
    )


@lean_kernel
def observe(observations: Floats, state: Ints, memory: Memory) -> None:
    """Fill a row for each column, as ``StationEncoder.observe_states`` does."""
    by_depleted = _table(memory, BY_DEPLETED, np.float32, DEPLETED_ENTRIES)
    by_row = _table(memory, BY_ROW, np.float32, STEP_ENTRIES)
    extras = _table(memory, EXTRA_BY_STEP, np.float32, 1)
    batteries = len(by_depleted) - 1
    ready = len(state) - 1
    phases = len(state) - COUNTS - 1
    for column in range(len(observations)):
        depleted = np.uint64(batteries - state[ready, column])
        row = np.uint64(state[BASE, column] + state[STEP, column])
        for entry in range(DEPLETED_ENTRIES):
            observations[column, entry] = by_depleted[depleted, entry]
        for entry in range(STEP_ENTRIES):
            observations[column, DEPLETED_ENTRIES + entry] = by_row[row, entry]
    first_share = DEPLETED_ENTRIES + STEP_ENTRIES
    first_regime = first_share + (phases if phases > 1 else 0)
    if first_share == observations.shape[1]:
        return
    rows_per_regime = state[LAST_STEP, 0] + 1
    extra_entries = len(extras) // rows_per_regime
    first_extra = observations.shape[1] - extra_entries
    for entry in range(first_share, observations.shape[1]):
        for column in range(len(observations)):
            if entry < first_regime:
                observations[column, entry] = state[COUNTS + entry - first_share, column] / batteries
            elif entry < first_extra:
                observations[column, entry] = state[BASE, column] == (entry - first_regime) * rows_per_regime
            else:
                observations[column, entry] = extras[state[STEP, column] * extra_entries + entry - first_extra, 0]


@lean_kernel
def describe(times: Floats, numbers: Ints, outcome: Floats, state: Ints, row_hours: Floats) -> None:
    """Fill in each column's time, and rows of its depleted batteries, swaps served and lost, and counts by phase."""
    for column in range(len(times)):
        times[column] = row_hours[np.uint64(state[BASE, column] + state[STEP, column])]
    for column in range(len(times)):
        numbers[0, column] = state[BATTERIES, column] - state[-1, column]
        numbers[1, column] = np.int32(outcome[SERVED, column])
        numbers[2, column] = np.int32(outcome[LOST, column])
    for phase in range(len(numbers) - 3):
        for column in range(len(times)):
            numbers[3 + phase, column] = state[COUNTS + phase, column]


@inlined
def _read_actions(block: Block, lanes: int, base: int, actions: Ints, state: Ints, spans: Ints, rules: Ints) -> int:
    """Begin the step. Returns the most pieces that it has in any lane. A finished column has none."""
    most_pieces = 0
    for lane in range(lanes):
        column = np.uint64(base + lane)
        rule = np.uint64(actions[column])
        step = state[STEP, column]
        row = np.uint64(state[BASE, column] + step)
        state[STEP, column] = step + (step < state[LAST_STEP, column])
        block.piece[lane] = spans[row, FIRST_PIECE]
        block.end_piece[lane] = spans[row, END_PIECE]
        most_pieces = max(most_pieces, block.end_piece[lane] - block.piece[lane])
        block.ordered[lane] = rules[rule, MOST_CHARGERS]
        block.held_back[lane] = rules[rule, HELD_BACK]
        block.most_ready[lane] = state[BATTERIES, column] - rules[rule, FEWEST_DEPLETED]
    return most_pieces


@inlined
def _load(block: Block, lanes: int, base: int, counts: Floats, hours: Floats, state: Ints) -> None:
    for lane in range(lanes):
        column = np.uint64(base + lane)
        block.arrival_stream[lane] = state[ARRIVAL_STREAM, column]
        block.charging_stream[lane] = state[CHARGING_STREAM, column]
        block.arrival_hazard[lane] = np.int64(state[ARRIVAL_HAZARD, column]).view(np.float64)
        block.charging_hazard[lane] = np.int64(state[CHARGING_HAZARD, column]).view(np.float64)
        block.charger_hours[lane] = block.cost[lane] = block.arrivals[lane] = block.served[lane] = 0.0
    for place in range(len(counts)):
        for lane in range(lanes):
            counts[place, lane] = state[COUNTS + place, np.uint64(base + lane)]
    for phase in range(len(hours)):
        for lane in range(lanes):
            hours[phase, lane] = 0.0


@inlined
def _store(block: Block, lanes: int, base: int, counts: Floats, state: Ints) -> None:
    for lane in range(lanes):
        column = np.uint64(base + lane)
        state[ARRIVAL_STREAM, column] = block.arrival_stream[lane]
        state[CHARGING_STREAM, column] = block.charging_stream[lane]
        state[ARRIVAL_HAZARD, column] = np.float64(block.arrival_hazard[lane]).view(np.int64)
        state[CHARGING_HAZARD, column] = np.float64(block.charging_hazard[lane]).view(np.int64)
    for place in range(len(counts)):
        for lane in range(lanes):
            state[COUNTS + place, np.uint64(base + lane)] = counts[place, lane]


@inlined
def _report(block: Block, lanes: int, base: int, hours: Floats, outcome: Floats, state: Ints) -> None:
    for lane in range(lanes):
        column = np.uint64(base + lane)
        penalty = np.int64(state[PENALTY, column]).view(np.float64)
        charger_kw = np.int64(state[CHARGER_KW, column]).view(np.float64)
        lost = block.arrivals[lane] - block.served[lane]
        outcome[REWARD, column] = 0.0 - (block.cost[lane] + penalty * lost)
        outcome[ENERGY_KWH, column] = block.charger_hours[lane] * charger_kw
        outcome[CHARGING_COST, column] = block.cost[lane]
        outcome[SERVED, column] = block.served[lane]
        outcome[LOST, column] = lost
    for phase in range(len(hours)):
        for lane in range(lanes):
            spent = hours[phase, lane] if len(hours) > 1 else block.charger_hours[lane]
            outcome[PHASE_HOURS + phase, np.uint64(base + lane)] = spent


@inlined
def _enter_piece(block: Block, lanes: int, pieces: Floats, offset: int) -> None:
    for lane in range(lanes):
        piece = np.uint64(block.piece[lane] + offset)
        if block.piece[lane] + offset < block.end_piece[lane]:
            block.left[lane] = pieces[piece, HOURS]
            block.arrival_rate[lane] = pieces[piece, ARRIVAL_RATE]
            block.charger_cost[lane] = pieces[piece, CHARGER_COST]
            block.most[lane] = min(block.ordered[lane], pieces[piece, ALLOWED])
        else:
            block.left[lane] = block.arrival_rate[lane] = block.charger_cost[lane] = block.most[lane] = 0.0
    for lane in range(lanes):
        block.arrival_gap[lane] = 1 / abs(block.arrival_rate[lane])  # a rate of -0.0 is one of 0
        block.busy[lane] = 0.0


@inlined
def _assign_first(
    block: Block, lanes: int, counts: Floats, active: Floats, priority: Ints, leave_rates: Floats
) -> None:
    """Give chargers to the phase that comes first. It starts the sums, which spares a pass to clear them."""
    ready = len(priority)
    phase = priority[0, 0]
    leave_rate = leave_rates[phase, 0]
    for lane in range(lanes):
        free = block.most[lane] if counts[ready, lane] <= block.most_ready[lane] else 0.0
        taken = _taken(block.held_back[lane], phase, counts[phase, lane], free)
        active[phase, lane] = block.running[lane] = taken
        block.free[lane] = free - taken
        block.rate[lane] = taken * leave_rate


@inlined
def _assign_rest(block: Block, lanes: int, counts: Floats, active: Floats, priority: Ints, leave_rates: Floats) -> None:
    for rank in range(1, len(priority)):
        phase = priority[rank, 0]
        leave_rate = leave_rates[phase, 0]
        for lane in range(lanes):
            taken = _taken(block.held_back[lane], phase, counts[phase, lane], block.free[lane])
            active[phase, lane] = taken
            block.free[lane] -= taken
            block.running[lane] += taken
            block.rate[lane] += taken * leave_rate


@inlined
def _run_to_next_event(block: Block, lanes: int, counts: Floats, ready: int) -> int:
    """Let time pass up to each lane's next event or the piece's end. Returns the number of events."""
    events = 0
    for lane in range(lanes):
        left = block.left[lane]
        arrival_rate = block.arrival_rate[lane]
        rate = block.rate[lane]
        arrival_hazard = block.arrival_hazard[lane]
        charging_hazard = block.charging_hazard[lane]
        to_arrival = arrival_hazard * block.arrival_gap[lane]
        to_move = charging_hazard / rate
        passed = to_arrival if to_arrival < left else left
        moved = to_move < passed
        arrived = (to_arrival < left) & (not moved)
        passed = to_move if moved else passed
        block.left[lane] = left - passed
        block.passed[lane] = passed
        block.busy[lane] += block.running[lane] * passed
        block.arrival_hazard[lane] = abs(arrival_hazard - arrival_rate * passed)  # abs: against rounding
        block.charging_hazard[lane] = abs(charging_hazard - rate * passed)
        block.arrived[lane] = arrived
        block.moved[lane] = moved
        block.arrivals[lane] += arrived
        block.served[lane] += arrived & (counts[ready, lane] > 0)
        events += arrived | moved
    return events


@inlined
def _count_hours(block: Block, lanes: int, active: Floats, hours: Floats) -> None:
    for phase in range(len(hours)):
        for lane in range(lanes):
            hours[phase, lane] += active[phase, lane] * block.passed[lane]


@inlined
def _exchange(block: Block, moving: Ints, pair: int) -> None:
    one = np.uint64(block.idle_lane[pair])
    other = np.uint64(block.live_lane[pair])
    for row in range(len(moving)):
        moving[row, one], moving[row, other] = moving[row, other], moving[row, one]


@inlined
def _compact_lanes(block: Block, lanes: int, fewer: int, moving: Ints, pairs: int) -> int:
    """Bring the columns with time left into the first lanes. Returns the pairs of lanes exchanged so far."""
    idle = live = pairs
    for lane in range(fewer):
        block.idle_lane[np.uint64(idle)] = lane
        idle += block.left[lane] == 0
    for lane in range(fewer, lanes):
        block.live_lane[np.uint64(live)] = lane
        live += block.left[lane] > 0
    for pair in range(pairs, live):
        _exchange(block, moving, pair)
    return live


@inlined
def _renew_hazards(block: Block, lanes: int, counts: Floats, ready: int) -> None:
    """Draw again for the stream that had the event. A lost arrival then counts as no event."""
    for lane in range(lanes):
        arrivals = block.arrival_stream[lane]
        charging = block.charging_stream[lane]
        position = _later(charging if block.moved[lane] else arrivals)
        block.arrival_stream[lane] = position if block.arrived[lane] else arrivals
        block.charging_stream[lane] = position if block.moved[lane] else charging
        block.draw[lane] = _uniform(position)
    for lane in range(lanes):
        fresh = _minus_log(block.draw[lane])
        block.arrival_hazard[lane] = fresh if block.arrived[lane] else block.arrival_hazard[lane]
        block.charging_hazard[lane] = fresh if block.moved[lane] else block.charging_hazard[lane]
        block.arrived[lane] = block.arrived[lane] if counts[ready, lane] > 0 else 0.0


@inlined
def _move_in_line(block: Block, lanes: int, counts: Floats) -> None:
    """Carry out each lane's event. With one phase there is nothing to choose."""
    for lane in range(lanes):
        change = block.arrived[lane] - block.moved[lane]
        counts[0, lane] += change
        counts[1, lane] -= change


@inlined
def _move_batteries(block: Block, lanes: int, counts: Floats, active: Floats, moves: Floats, ready: int) -> None:
    """Carry out each lane's event: one of the moves open to it, chosen by weight."""
    for lane in range(lanes):
        position = block.charging_stream[lane] if block.moved[lane] else block.arrival_stream[lane]
        total = block.rate[lane] if block.moved[lane] else 1.0
        block.draw[lane] = _uniform(~position) * total * (1 - 1e-14)
    for move in range(len(moves)):
        source = np.uint32(moves[move, SOURCE])
        target = np.uint32(moves[move, TARGET])
        weight = moves[move, WEIGHT]
        for lane in range(lanes):
            movers = block.arrived[lane] if source == ready else block.moved[lane] * active[source, lane]
            chosen = (block.draw[lane] >= 0) & (block.draw[lane] < weight * movers)
            block.draw[lane] -= weight * movers
            counts[source, lane] -= chosen
            counts[target, lane] += chosen


@inlined
def _end_grid_step(block: Block, lanes: int, counts: Floats, active: Floats, moves: Floats, ready: int) -> None:
    """Let each battery on a charger draw its next place. Here a move's weight is a probability."""
    first = 0
    for phase in range(ready):
        while moves[first, SOURCE] < phase:
            first += 1
        for lane in range(lanes):
            for _ in range(int(active[phase, lane])):
                block.charging_stream[lane] = _later(block.charging_stream[lane])
                move = first
                draw = _uniform(block.charging_stream[lane])
                while draw >= moves[move, WEIGHT] and moves[move + 1, SOURCE] == phase:
                    draw -= moves[move, WEIGHT]
                    move += 1
                counts[phase, lane] -= 1
                counts[int(moves[move, TARGET]), lane] += 1


@lean_kernel
def advance(
    actions: Ints, observations: Floats, outcome: Floats, state: Ints, memory: Memory, phased: Part, crowded: Part
) -> tuple[Any, ...]:
    """Take one step in every unfinished column, and fill ``observations`` and ``outcome``.

    Returns how many columns are now at the horizon, or REFUSED, with nothing changed, for an action
    out of range. Copy 0's results follow, as numbers come out of a kernel faster than out of an array.
    ``moves`` is sorted by source. On a grid ``leave_rates`` is zero, as nothing moves inside a step.
    ``phased`` is for several phases or a grid, and ``crowded`` for more columns than fill one vector.
    """
    spans = _table(memory, SPANS, np.int64, 2)
    pieces = _table(memory, PIECES, np.float64, 4)
    rules = _table(memory, RULES, np.int64, 3)
    priority = _table(memory, PRIORITY, np.int64, 1)
    leave_rates = _table(memory, LEAVE_RATES, np.float64, 1)
    moves = _table(memory, MOVES, np.float64, 3)
    refused = finished = first_move = 0
    for column in range(len(actions)):
        refused += (actions[column] < 0) | (actions[column] >= len(rules))
    if refused:
        return REFUSED, 0, 0, 0, 0, 0.0, 0.0, 0.0
    ready, on_grid = (1, False) if phased is None else (len(priority), leave_rates[0, 0] == 0)
    block, counts, active, hours, moving = _room(memory, ready)
    while on_grid and moves[first_move, SOURCE] < ready:
        first_move += 1
    for base in range(0, len(actions), LANES):
        lanes = min(LANES, len(actions) - base)
        _load(block, lanes, base, counts, hours, state)
        for offset in range(_read_actions(block, lanes, base, actions, state, spans, rules)):
            _enter_piece(block, lanes, pieces, offset)
            live = lanes
            pairs = 0
            assigns = True
            while True:
                if assigns:
                    _assign_first(block, live, counts, active, priority, leave_rates)
                    if phased is not None:
                        _assign_rest(block, live, counts, active, priority, leave_rates)
                events = _run_to_next_event(block, live, counts, ready)
                assigns = not on_grid
                if phased is not None:
                    _count_hours(block, live, active, hours)
                if not events:
                    break
                _renew_hazards(block, live, counts, ready)
                if ready == 1:
                    _move_in_line(block, live, counts)
                elif phased is not None:
                    _move_batteries(block, live, counts, active, moves[first_move:], ready)
                if crowded is not None:
                    fewer = -(-events // _VECTOR) * _VECTOR
                    if 2 * fewer <= live and not on_grid:
                        live, pairs = fewer, _compact_lanes(block, live, fewer, moving, pairs)
            if crowded is not None:
                for pair in range(pairs - 1, -1, -1):  # each column goes back to its own lane
                    _exchange(block, moving, pair)
            if phased is not None:
                _end_grid_step(block, lanes, counts, active, moves, ready * on_grid)
            for lane in range(lanes):
                block.charger_hours[lane] += block.busy[lane]
                block.cost[lane] += block.busy[lane] * block.charger_cost[lane]
        _store(block, lanes, base, counts, state)
        _report(block, lanes, base, hours, outcome, state)
    observe(observations, state, memory)
    for column in range(len(actions)):
        finished += state[STEP, column] == state[LAST_STEP, column]
    row = state[BASE, 0] + state[STEP, 0]
    depleted = state[BATTERIES, 0] - state[-1, 0]
    served = int(outcome[SERVED, 0])
    lost = int(outcome[LOST, 0])
    return finished, row, depleted, served, lost, outcome[REWARD, 0], outcome[ENERGY_KWH, 0], outcome[CHARGING_COST, 0]
