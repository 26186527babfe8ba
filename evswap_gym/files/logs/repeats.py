"""Telling the rows of a log that repeat one arrival from cars that merely came at the same time.

Rows repeat where two exports overlap, where one was pasted in twice, and where a session has a row for each meter
reading. If the log does not show which it is, the reader asks.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import HOUR

_SESSION_ID = re.compile(r"\b(session|transaction|order|swap|ticket) ?(id|no|nr|number)\b")
_NEARLY_ALL = 0.9
_TOO_MANY_FOR_CHANCE = 20
"""So many different rows in a row do not all come twice by chance."""
_MOST_PASTED_EXPORTS = 200
_COUNT_THEM_ALL = f"if each row is another car, set {key('counts')} to 'rows'"


def repeated_rows(table: Table, instants: Floats) -> Bools:
    """Return which rows repeat the arrival of another row, or raise ``InputError`` if that cannot be told."""
    contents = table.cells.groupby(table.columns, sort=False).ngroup().to_numpy()
    repeats = _in_overlapping_exports(table, instants, contents)
    repeats |= _of_one_session(table, instants, repeats)
    copies = pd.Series(contents).duplicated().to_numpy()
    if not (copies & ~repeats).any():
        return repeats
    if _tells_cars_apart(table.rows(~copies)):
        return repeats | copies
    repeats[~repeats] = _in_merged_exports(table.rows(~repeats), instants[~repeats], contents[~repeats])
    return repeats


def _nth(values: Ints | Floats) -> pd.MultiIndex:
    """Number the rows that have one value, so that two cars in a minute match two in another export, and not one."""
    return pd.MultiIndex.from_arrays([values, pd.Series(values).groupby(values).cumcount()])


def _exports(table: Table, instants: Floats) -> list[slice]:
    """Cut the rows wherever a file begins, and in a log that is in order, wherever time jumps back."""
    files = table.cells.index.codes[0]
    cuts = np.diff(files) != 0
    steps = np.diff(instants)
    jumps = steps * np.sign(np.sign(steps).sum()) < -HOUR
    if jumps.sum() <= min(_MOST_PASTED_EXPORTS, len(instants) / 4):
        cuts |= jumps
    return [slice(*edges) for edges in pairwise([0, *np.flatnonzero(cuts) + 1, len(instants)])]


def _in_overlapping_exports(table: Table, instants: Floats, contents: Ints) -> Bools:
    """Return the rows that an earlier export has too. Where two cover the same hours, they must agree on them."""
    files = table.cells.index.get_level_values(0)
    repeats = np.zeros(len(instants), bool)
    earlier: list[tuple[slice, float, float]] = []
    for rows in _exports(table, instants):
        begin, end = instants[rows].min(), instants[rows].max()
        for other, other_begin, other_end in earlier:
            first, last = max(begin, other_begin), min(end, other_end)
            if first > last:
                continue
            is_one_file = files[rows.start] == files[other.start]
            if is_one_file and np.isin(instants[rows], instants[other]).sum() <= 2:
                continue
            shared = (instants[rows] >= first) & (instants[rows] <= last)
            in_the_other = ((instants[other] >= first) & (instants[other] <= last)).sum()
            enough = max(_NEARLY_ALL * min(shared.sum(), in_the_other), 1)
            same_rows = _nth(contents[rows]).isin(_nth(contents[other]))
            if same_rows.sum() >= enough and (same_rows.sum() > 2 or not is_one_file):
                repeats[rows] |= same_rows
            elif is_one_file:  # it may be sorted by bay
                same_times = _nth(instants[rows]).isin(_nth(instants[other]))
                if same_times.sum() >= max(enough, _TOO_MANY_FOR_CHANCE):
                    raise InputError(
                        f"from {table.place(rows.start)} on, the times of earlier rows come again, in rows that "
                        f"differ. Choose one part with {key('where')} or {key('last_row')}, or {_COUNT_THEM_ALL}"
                    )
            elif last - first > HOUR:
                raise InputError(
                    f"{files[other.start]} and {files[rows.start]} cover the same days with different rows. Name one "
                    f"station's files, or choose its rows with {key('where')}, or {_COUNT_THEM_ALL}"
                )
        earlier.append((rows, begin, end))
    return repeats


def _of_one_session(table: Table, instants: Floats, known_repeats: Bools) -> Bools:
    """Return the rows that have the session's number and the time of an earlier row."""
    for name in table.columns:
        if not _SESSION_ID.search(words(name)):
            continue
        numbers = table.cells[name].to_numpy()
        has_a_number = numbers != ""
        repeats: Bools = has_a_number & pd.DataFrame({"number": numbers, "at": instants}).duplicated().to_numpy()
        kept = has_a_number & ~repeats & ~known_repeats
        gaps = pd.Series(instants[kept]).groupby(numbers[kept]).diff().abs()
        if (gaps < 2 * HOUR).sum() > len(gaps) / 3:
            raise InputError(
                f"several rows share each {name!r}, so they seem to be readings and not arrivals. Name the column of "
                f"arrivals in {key('time_column')}, or {_COUNT_THEM_ALL}"
            )
        return repeats
    return np.zeros(len(instants), bool)


def _tells_cars_apart(different: Table) -> bool:
    """Return whether a column has another value for nearly each car, so that two cars never have the same row."""
    others = [name for name in different.columns if different.kind(name) != "time"]
    return len(different) >= _TOO_MANY_FOR_CHANCE and any(
        different.cells[name].nunique() > _NEARLY_ALL * len(different) and not _is_a_stamp(name) for name in others
    )


def _is_a_stamp(name: str) -> bool:
    """Return whether a column of numbers may be the time itself, as a spreadsheet or a program keeps it."""
    return bool(re.search(r"time|date|stamp|start|arriv|epoch|unix|^\d+$", words(name)))


def _in_merged_exports(table: Table, instants: Floats, contents: Ints) -> Bools:
    """Return the repeats where every row comes twice, as when overlapping exports are sorted together."""
    _, firsts, places, counts = np.unique(contents, return_index=True, return_inverse=True, return_counts=True)
    order = np.argsort(instants[firsts], kind="stable")
    exports = np.ones(len(counts), np.int64)
    for copies in (2, 3):
        fits = pd.Series(counts[order] % copies == 0)
        run_lengths = fits.groupby((~fits).cumsum()).transform("sum")
        exports[order[fits & (run_lengths >= _TOO_MANY_FOR_CHANCE)]] = copies
    repeats: Bools = _nth(contents).get_level_values(1).to_numpy() >= (counts // exports)[places]
    if repeats.any() and not (instants % 60).any():  # two cars may well share a minute
        raise InputError(
            f"from {table.place(int(repeats.argmax()))} on, every row comes more than once. Delete the rows that "
            f"repeat others, or {_COUNT_THEM_ALL}"
        )
    return repeats
