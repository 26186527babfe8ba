"""A file that could give a wrong number is read rightly, or the reader stops and names the key that settles it."""

import pickle
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_baselines import replay
from evswap_gym import InputError, load_scenario, read_demand, read_durations, read_prices

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
MONDAY = pd.Timestamp("2025-05-05")
STATION = {
    "batteries": 4,
    "chargers": 4,
    "charger_kw": 40,
    "lost_swap_penalty": 12,
    "horizon_hours": 24,
    "start": "2025-06-02",
    "demand": 3,
    "price": 0.1,
    "charging": {"kind": "exponential", "mean_hours": 0.9},
}


def poisson_times(days, per_hour, seed=0):
    generator = np.random.default_rng(seed)
    hours = np.sort(generator.uniform(0, 24 * days, generator.poisson(24 * days * per_hour)))
    return MONDAY + pd.to_timedelta(hours, "h")


def on_days(times, first, end):
    return times[((times - MONDAY).days >= first) & ((times - MONDAY).days < end)]


def stamps(times, form="%Y-%m-%d %H:%M"):
    return times.strftime(form).tolist()


@pytest.mark.parametrize("per_hour", [2, 90])
def test_overlapping_exports_count_once_and_cars_in_one_minute_all_count(write, per_hour):
    times = poisson_times(21, per_hour)
    first, second = stamps(on_days(times, 0, 14)), stamps(on_days(times, 7, 21))
    assert len(set(first)) < len(first)

    whole = read_demand(write(["arrival", *stamps(times)]))
    in_two_files = read_demand([write(["arrival", *first], "a.csv"), write(["arrival", *second], "b.csv")])
    pasted = read_demand(write(["arrival", *second, *first]))
    newest_first = read_demand(write(["arrival", *first[::-1], *second[::-1]]))

    assert whole.count == in_two_files.count == pasted.count == newest_first.count == len(times)
    assert pasted.mean_per_day == pytest.approx(len(times) / 21)


def test_exports_that_were_sorted_together_count_once_or_are_asked_about(write):
    times = poisson_times(14, 3)
    merged = times.append(on_days(times, 5, 9)).sort_values()
    with_numbers = [f"{time:%Y-%m-%d %H:%M},AB {times.get_loc(time)}" for time in merged]

    assert read_demand(write(["arrival,plate", *with_numbers])).count == len(times)
    assert read_demand(write(["arrival", *stamps(merged, "%Y-%m-%d %H:%M:%S")])).count == len(times)
    in_minutes = write(["arrival", *stamps(merged)])
    with pytest.raises(InputError, match=r"more than once.*--counts"):
        read_demand(in_minutes)
    assert read_demand(in_minutes, counts="rows").count == len(merged)


def test_a_log_that_is_sorted_by_bay_counts_every_row(write):
    rows = [row for seed in range(3) for row in stamps(poisson_times(7, 5, seed))]

    assert read_demand(write(["arrival", *rows])).count == len(rows)


@named_cases("repeats_the_arrival", {"on its first row": False, "on every row": True})
def test_meter_readings_are_not_counted_as_arrivals(write, repeats_the_arrival):
    lines = ["session id,cable connect time,reading start time"]
    lateness = pd.to_timedelta(np.arange(42) ** 2 % 53, "min")
    for number, came in enumerate(pd.date_range(MONDAY, periods=42, freq="8h") + lateness):
        for reading in range(10):
            arrival = came if repeats_the_arrival or not reading else ""
            lines.append(f"{number},{arrival},{came + pd.Timedelta(minutes=7 * reading + number % 5)}")
    path = write(lines)

    with pytest.raises(InputError, match="'cable connect time'"):
        read_demand(path)
    with pytest.raises(InputError, match="readings"):
        read_demand(path, time_column="reading start time")
    assert read_demand(path, time_column="cable connect time").mean_per_day == pytest.approx(3)


def test_rows_with_no_time_are_asked_about(write):
    path = write(
        ["arrival,bay", *(f"{'' if row % 4 == 3 else time},A" for row, time in enumerate(poisson_times(3, 2)))]
    )

    with pytest.raises(InputError, match=r"row 5.*no arrival time.*--daily-total"):
        read_demand(path)


@pytest.mark.parametrize("seed", range(20))
def test_chance_and_weekly_closing_make_no_gap(write, seed):
    times = poisson_times(28, [0.5, 4, 40][seed % 3], seed)
    times = times[(times.day_of_week != 3) & (times.hour * 60 + times.minute > 510) & (times.hour < 20)]
    path = write(["arrival", *stamps(times)])

    assert read_demand(path).mean_per_day == read_demand(path, allow_gaps=True).mean_per_day


@named_cases("hours", {"ten days": 240, "a night": 9})
def test_a_gap_is_left_out_of_the_mean_and_stops_a_replay(write, hours):
    times = poisson_times(24, 6)
    off_from = MONDAY + pd.Timedelta(days=7, hours=20)
    kept = times[(times < off_from) | (times > off_from + pd.Timedelta(hours=hours))]
    path = write(["arrival", *stamps(kept)])

    assert read_demand(path).mean_per_day == pytest.approx(len(kept) / (24 - hours / 24), rel=0.005)
    assert read_demand(path, allow_gaps=True).mean_per_day == pytest.approx(len(kept) / 24)
    with pytest.raises(InputError, match=r"has a gap.*--allow-gaps"):
        replay(STATION | {"start": "2025-05-13"}, path)


def test_a_replay_follows_a_log_in_order_through_the_repeated_hour(write):
    times = pd.date_range("2025-10-26 00:05", periods=90, freq="16min", tz="Europe/Berlin")
    station = STATION | {"start": "2025-10-26", "timezone": "Europe/Berlin"}

    def always_on(rows):
        result = replay(station, write(["arrival", *rows]), charge_hours=0.9).results[2]
        return result.cost, result.lost_swaps

    assert always_on(stamps(times)) == always_on(stamps(times, "%Y-%m-%dT%H:%M%z"))
    with pytest.raises(InputError, match="which of the two hours"):
        always_on(sorted(stamps(times)))


def hourly(header, cell, form="2025-06-02 {:02}:00"):
    return [header, *(f"{form.format(hour)},{cell}" for hour in range(24))]


@named_cases(
    "local",
    {
        "demand": {"demand": {"daily": {"00:00": 0, "09:00": 2}}},
        "a limit": {"power_limit": {"daily": {"00:00": 80, "09:00": 40}}},
        "a peak charge": {"peak_charges": [{"per_kw": 5, "hours": "16:00-21:00"}]},
    },
)
def test_local_times_are_not_laid_on_utc(write, local):
    in_utc = STATION | {"price": {"file": write(hourly("time,USD/MWh", 40, "2025-06-02T{:02}:00Z"))}}

    assert load_scenario(in_utc).timezone == "UTC"
    with pytest.raises(InputError, match="top-level timezone"):
        load_scenario(in_utc | local)
    assert load_scenario(in_utc | local, timezone="UTC").timezone == "UTC"


def test_limits_in_utc_are_not_laid_on_local_prices(write):
    limit = {"file": write(hourly("time,kW", 80, "2025-06-02T{:02}:00Z"))}

    with pytest.raises(InputError, match="top-level timezone"):
        load_scenario(STATION, power_limit=limit, price={"daily": {"00:00": 0.1, "17:00": 0.3}})


@named_cases(
    ("label", "first"),
    {
        "no colon": ("GMT+0530", "06-01 18:30"),
        "a minus sign": ("UTC\u221207:00", "06-02 07:00"),
        "a fraction": ("UTC+5.5", "06-01 18:30"),
        "no UTC": ("+05:45", "06-01 18:15"),
    },
)
def test_an_offset_in_a_header_is_read_whole(write, label, first):
    prices = read_prices(write(hourly(f"time ({label}),USD/MWh", 40)))

    assert prices.per_kwh.index[0].astimezone(UTC).strftime("%m-%d %H:%M") == first


@named_cases(
    "start",
    {
        "zoneinfo": datetime(2025, 3, 29, tzinfo=ZoneInfo("Europe/Berlin")),
        "pandas": pd.Timestamp("2025-03-29", tz="Europe/Berlin"),
    },
)
def test_a_start_keeps_its_zone(start):
    assert load_scenario(STATION, start=start, horizon_hours=48).clock().label(47) == "2025-03-31 00:00"


def test_shuffled_rows_leave_the_repeated_hour_as_a_gap(write):
    times = pd.date_range("2025-10-25", periods=73, freq="h", tz="Europe/Berlin")
    rows = np.random.default_rng(0).permutation([f"{time:%Y-%m-%d %H:%M},{40 + row}" for row, time in enumerate(times)])
    station = STATION | {"price": {"file": write(["time,EUR/MWh", *rows])}, "timezone": "Europe/Berlin"}

    assert load_scenario(station, start="2025-10-25").price.values[5] == pytest.approx(0.045)
    with pytest.raises(InputError, match="no price from 2025-10-26 02:00"):
        load_scenario(station, start="2025-10-26")


@named_cases(("unit", "factor"), {"days": ("days", 1 / 24), "milliseconds": ("ms", 3.6e6)})
def test_charging_times_in_days_or_milliseconds_are_read(write, unit, factor):
    path = write(["charge time (h:mm:ss)", *(f"{hours * factor:.8f}" for hours in (0.5, 1.0, 1.5))])

    with pytest.raises(InputError, match="--unit"):
        read_durations(path)
    assert read_durations(path, unit=unit).mean_hours == pytest.approx(1)


def test_one_endless_charge_is_asked_about(write):
    path = write(["minutes", *["50", "70"] * 20, "9000"])

    with pytest.raises(InputError, match="--max-hours"):
        read_durations(path)
    assert read_durations(path, max_hours=10).mean_hours == pytest.approx(1)


def limit_at(hours, **keys):
    scenario = load_scenario(STATION, power_limit=keys)
    return scenario.power_limit.tabulate(scenario.clock()).at(np.array(hours)).tolist()


@pytest.mark.parametrize(
    "name", ["Limit w/o solar [kW]", "Feeder W limit (kW)", "2 MW feeder limit (kW)", "Limit (K W)"]
)
def test_a_limits_unit_in_brackets_outranks_its_name(write, name):
    assert limit_at([0], file=write(hourly(f"time,{name}", 480))) == [480]


@pytest.mark.parametrize("name", ["Feeder W limit", "2 MW feeder limit"])
def test_a_name_is_not_taken_for_a_unit(write, name):
    with pytest.raises(InputError, match="--unit"):
        limit_at([0], file=write(hourly(f"time,{name}", 480)))


def test_a_station_may_be_unlimited_between_windows(write):
    path = write(["start,end,limit (kW)", *(f"2025-06-0{day} 17:00,2025-06-0{day} 19:00,40" for day in (1, 2, 3))])

    with pytest.raises(InputError, match="'unlimited'"):
        limit_at([0], file=path)
    morning, evening = limit_at([9, 18], file=path, fill="unlimited")

    assert evening == 40
    assert morning > 1e6


def test_to_dict_keeps_how_the_station_is_built_and_names_no_file(write):
    path = write(["minutes", "30", "90"])
    scenario = pickle.loads(pickle.dumps(load_scenario(STATION, as_built={"durations": path, "swap_minutes": 4})))

    keys = scenario.to_dict()
    path.unlink()

    assert keys["as_built"] == {"durations": {"hours": [0.5, 1.5]}, "swap_minutes": 4}
    assert load_scenario(keys).to_dict() == keys


def test_an_empty_name_reads_no_file(write, monkeypatch):
    monkeypatch.chdir(write(["minutes", "30", "90"]).parent)

    with pytest.raises(InputError, match="empty"):
        load_scenario(STATION, as_built={"durations": ""}).to_dict()


@named_cases(
    "command",
    {
        "solve, which never reads it": "solve station.toml",
        "plan with another time": "plan station.toml --charge-hours 1",
        "a flag that is not read": "plan summer --durations logs/*.csv --seed -1",
    },
)
def test_no_command_writes_over_a_file_that_is_named(evswap, tmp_path, command):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/charges.csv").write_text("minutes\n30\n90\n")
    (tmp_path / "station.toml").write_text('batteries = 4\n[as_built]\ndurations = "logs"\n')

    assert evswap(*command.split(), "--csv", "logs/charges.csv").refuses("would overwrite")
    assert (tmp_path / "logs/charges.csv").read_text() == "minutes\n30\n90\n"
