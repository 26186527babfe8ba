"""Tables of targets as files, replayed on a log."""

import json
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest

from bills import PEAK_CHARGES, SITE, STATION
from cases import named_cases
from evswap_baselines import plan, replay
from evswap_baselines.planning.views.table_files import read_table
from evswap_gym import DataWarning, InputError, load_scenario
from stations import ROOT

DATA = ROOT / "tests/data/plans"
LOG = DATA / "arrivals.csv"
SMALL = tomllib.loads((DATA / "small.toml").read_text())
BUILT = {"charge_hours": 1.3, "patience_minutes": 10, "swap_minutes": 4}
DAILY = """start,end,target,repeats
00:00,08:00,{all},every day
08:00,11:00,6,every day
11:00,18:00,{all},every day
18:00,21:00,4,every day
21:00,00:00,{all},every day
"""


def daily_table(folder, batteries=SMALL["batteries"], old="", new=""):
    path = folder / "targets.csv"
    path.write_text(DAILY.format(all=batteries).replace(old, new))
    return path


@pytest.mark.parametrize(
    ("name", "charge_hours", "patience", "swap", "always_on", "table"),
    [
        ("small", 1.3, 0, 0, (2331.655, 17), (2328.235, 76)),
        ("small", 1.3, 10, 0, (2306.308, 10), (2278.721, 59)),
        ("small", 1.3, 10, 4, (2323.351, 14), (2305.400, 64)),
        ("city", 1, 10, 4, (1769.671, 3), (1632.929, 26)),
        ("limited", 0.75, 5, 2.4, (1940.225, 11), (1775.308, 22)),
    ],
)
def test_a_replay_gives_the_figures_of_a_separate_simulator(
    tmp_path, name, charge_hours, patience, swap, always_on, table
):
    scenario = load_scenario(DATA / f"{name}.toml")
    built = {"charge_hours": charge_hours, "patience_minutes": patience, "swap_minutes": swap}

    *_, all_on, targets = replay(scenario, LOG, targets=daily_table(tmp_path, scenario.batteries), **built).results

    assert (all_on.cost, all_on.lost_swaps) == pytest.approx(always_on, abs=1e-3)
    assert (targets.cost, targets.lost_swaps) == pytest.approx(table, abs=1e-3)


@named_cases(
    ("start", "days", "repeat", "followed_from"),
    {
        "the clocks go forward": ("2025-03-28 12:00", 3, False, "2025-03-28 12:00"),
        "the clocks go back": ("2025-10-24 12:00", 3, False, "2025-10-24 12:00"),
        "a week, into the spring": ("2025-03-19 06:30", 7, True, "2025-03-27"),
        "a week, into the autumn": ("2025-10-06", 7, True, "2025-10-22"),
        "a day, into the autumn": ("2025-10-06 06:30", 1, True, "2025-10-22"),
    },
)
def test_a_saved_table_reads_back_and_to_charge_follows_it(evswap, tmp_path, start, days, repeat, followed_from):
    charges = [charge | {"days": charge.get("days", "all") if days > 1 else "all"} for charge in PEAK_CHARGES]
    price = {"daily": {"00:00": 0.08, "02:00": 0.3, "03:00": 0.08, "17:00": 0.25, "21:00": 0.08}}
    keys = STATION | {"timezone": "Europe/Berlin", "peak_charges": charges, "price": price, "batteries": 12}
    keys["site"] = SITE | {"load": 10}
    (tmp_path / "station.json").write_text(json.dumps(keys))
    evswap("plan", "station.json", "--start", start, "--days", days, *["--repeat"] * repeat, "--csv", "table.csv")
    found = plan(keys, start=start, days=days, repeat=repeat)
    followed = load_scenario(keys, start=followed_from, horizon_hours=168 if repeat else found.scenario.horizon_hours)
    hours_later = (followed.clock().start.timestamp() - found.scenario.clock().start.timestamp()) / 3600

    table = read_table(tmp_path / "table.csv", followed)

    assert len(set(found.targets)) > 1 and len(set(found.limits_kw)) > 1
    for hours in np.arange(0.1, followed.horizon_hours, 0.25):
        row = table.rows.value_at(hours)
        target, limit_kw, use_surplus = (each[int(row)] for each in (table.targets, table.limits_kw, table.use_surplus))
        for ready, other_kw in ((0, 0), (5, -50), (9, -90)):
            wanted = max(target - ready, round(-other_kw / 40) * use_surplus, 0)
            charging = found.to_charge(hours_later + hours, [0] * ready + [0.5] * (12 - ready), 0, other_kw)
            assert len(charging) == min(wanted, 12 - ready, 4, (min(limit_kw, 1e6) - other_kw) // 40)


def test_a_daily_table_follows_the_clock_when_it_changes(tmp_path):
    scenario = load_scenario(SMALL | {"start": "2025-03-30 00:00", "timezone": "Europe/Berlin"})

    targets = read_table(daily_table(tmp_path), scenario)

    assert targets.targets[targets.rows.at(np.array([6.9, 7.1]))].tolist() == [
        SMALL["batteries"],
        6,
    ]  # 08:00 is seven hours in


def test_a_dated_plan_is_refused_on_dates_that_it_does_not_cover():
    first_day = plan(SMALL | {"horizon_hours": 24}, **BUILT)

    with pytest.raises(InputError, match=r"covers 2025-06-02 00:00 to 2025-06-03 00:00.*--repeat"):
        replay(SMALL, LOG, targets=first_day, **BUILT)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",6,", ",6.5,", "3: '6.5' .* is not a whole number"),
        (",6,", ",99,", "3: '99' .* is not a whole number"),
        ("11:00,18:00", "12:00,18:00", "4: '12:00' .* is not where the row before it ends"),
        ("08:00,11:00", "08:00,noon", "3: 'noon' .* is not a date or a time"),
        ("18:00", "18:00 AM", "'18:00 AM' .* is not a real date or time"),
        ("21:00,00:00", "21:00,23:00", "6: a table that repeats must end"),
        ("target", "level", "lacks .?target"),
        ("repeats", "Limit (MW)", "would be ignored"),
        ("repeats", "Target", "could each be 'target'"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        replay(SMALL, LOG, targets=daily_table(tmp_path, old=old, new=new), **BUILT)


@pytest.mark.parametrize(
    "times",
    [
        ("2025-06-02 00:00", "2025-06-02 18:00", "2025-06-05 00:00"),
        ("45810", "45810.75", "45813"),
        ("6/2/2025", "6/2/2025 6:00 PM", "6/5/2025"),
        ("02.06.25 00:00", "02.06.25 18:00", "05.06.25 00:00"),
        ("day 1 00:00", "day 1 18:00", "day 4 00:00"),
    ],
)
def test_a_table_that_a_spreadsheet_saved_is_read(tmp_path, times):
    (tmp_path / "table.csv").write_text("Start,End,Target\n{0},{1},1.0E+00\n{1},{2},4.00\n".format(*times))

    targets = read_table(tmp_path / "table.csv", load_scenario(SMALL))

    assert (targets.rows.edges.tolist(), targets.targets.tolist()) == ([0, 18, 72], [1, 4])


def test_a_shifted_log_meets_the_prices_of_other_weeks():
    a_year_on = SMALL | {"start": datetime(2025, 6, 2) + timedelta(weeks=52)}

    shifted = replay(a_year_on, LOG, shift_weeks=52, **BUILT)

    assert shifted.results[-1].cost == pytest.approx(2323.351, abs=1e-3)


def test_a_station_too_large_to_solve_keeps_its_row_of_targets(tmp_path):
    large = SMALL | {"batteries": 90, "charging": {"kind": "erlang", "phases": 8, "mean_hours": 1}}

    with pytest.warns(DataWarning, match="left out"):
        replayed = replay(large, LOG, targets=daily_table(tmp_path), episodes=2)

    assert replayed.results[-1].policy == "targets"
    assert replayed.results[0].policy != "schedule"
