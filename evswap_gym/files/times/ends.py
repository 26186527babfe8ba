"""Whether stamps mark the starts of their intervals or the ends, by the evidence in the file."""

import re

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.stamps import Stamps, names_a_start

_SETTLED = re.compile(r"settlement ?date( ?time)?")
"""The Australian market's name for a whole stamp, which is the end of its interval."""


def marks_ends(
    stamps: Stamps, wall: Floats, step: float, given: str | None, twin: str | None = None, zoned: bool = False
) -> bool:
    """Return whether the stamps are ends, or raise ``InputError`` if the evidence is unclear.

    ``twin`` is a column of ends in another zone. ``zoned`` says that the stamps state a zone of their own.
    """
    if stamps.slot_seconds or stamps.moments.end is not None:
        return False
    if given:
        return given == "end"
    name = stamps.columns[-1]
    first = np.nanmin(wall) % DAY
    last = np.nanmax(wall) % DAY
    late_day = first == step and last == 0 and step < DAY / 2
    has_2400 = bool((stamps.moments.time == DAY).any())
    for_ends = {
        f"{name!r} is named as an end": stamps.is_end,
        "it has a time of 24:00": has_2400,
        f"{name!r} is when an interval is settled": bool(_SETTLED.fullmatch(words(name))),
        # Hourly days that run from 01:00 are also what the next zone to the east makes of whole days.
        "its days run from one step after midnight to the next midnight": late_day
        and (step < HOUR or not zoned or bool(twin)),
    }
    for_starts = {
        f"{name!r} is named as a start": names_a_start(name),
        "its first day begins at 00:00": first == 0 and (last == DAY - step or has_2400),
    }
    unclear = {
        f"{twin!r} holds ends in another zone": bool(twin),
        "its first stamp is one step after midnight": late_day or (first == step < HOUR and last != DAY - step),
    }
    ends, starts, doubtful = (
        [reason for reason, holds in each.items() if holds] for each in (for_ends, for_starts, unclear)
    )
    if (ends and starts) or (doubtful and not ends and not starts):
        if ends:
            reasons = f"{ends[0]}, but {starts[0]}"
        else:
            reasons = doubtful[0]
        raise InputError(
            f"the stamps could mark the start or the end of each interval: {reasons}; set {key('stamps')} to 'start' "
            "or 'end'"
        )
    return bool(ends)
