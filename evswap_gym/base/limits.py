"""The largest input that is accepted. The exact solvers have further limits of their own."""

MAX_BATTERIES = 10_000
MAX_CHARGERS = 10_000
MAX_PHASES = 64
"""For a phase-type distribution. A set of phases fits one machine word."""
MAX_MASK_PHASES = 8
"""For the "phases" action mode, which has 2**J actions."""
MAX_CHARGING_STEPS = 1_000
"""The longest time of a discrete distribution, in steps."""
MAX_REGIMES = 100
MAX_TIMETABLE_ROWS = 10_000_000
"""Regimes times pieces. A piece begins at each step, and at each change of a schedule within a step."""
MAX_RATE_PER_HOUR = 100_000.0
"""For demand, and for leaving a phase."""
MAX_MONEY = 1e12
"""For the size of a price or a penalty."""
MAX_HORIZON_HOURS = 200_000.0
MAX_STEPS = 1_000_000
MAX_PIECES = 2_500_000
"""Changes of one schedule within the horizon."""
MAX_EVENTS = 1e9
"""Arrivals, or moves between phases, to be expected in one episode."""
MAX_STATIONS = 2_000
"""The stations of a network."""
MAX_STATION_STEPS = 2_000_000
"""The steps of all the stations of a network together."""
MAX_FAMILY_STEPS = 8_000_000
"""The same for the stations that a family's env is given, or that are cut from one long scenario."""
MAX_WORKBOOK_CELLS = 15_000_000
"""For all the sheets of a workbook, each as the rectangle that holds its filled cells."""
MAX_FILE_BYTES = 250_000_000
"""For the data files of one schedule together, unpacked."""
MAX_NETWORK_CHANGES = 20_000_000
"""The changes of price and demand, summed over the stations of a network."""
NO_LIMIT_KW = 1e9
"""A power limit of this much or more is none. A schedule holds only finite numbers."""
