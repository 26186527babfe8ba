"""Files that could be misread get the right value, or advice that works."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from evswap_gym import InputError, TooLargeError, load_scenario, read_demand, read_durations, read_prices
from evswap_gym.base import limits
from evswap_gym.files import resolve

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
HOURS = pd.date_range("2025-06-01", periods=14 * 24, freq="h")
COUNTS = pd.DataFrame({"time": HOURS, "served": np.random.default_rng(0).poisson(6, len(HOURS)), "site": "North"})
ALL_DAY = [[0] * 24] * 12


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_counts_with_days_exported_twice_are_still_counts():
    pd.concat([COUNTS, COUNTS[96:144]]).sort_values("time").to_csv("counts.csv", index=False)

    assert read_demand("counts.csv").mean_per_day == pytest.approx(COUNTS["served"].sum() / 14)


def test_counts_of_two_sites_are_a_question():
    other = COUNTS.assign(site="South", served=COUNTS["served"] + 1)
    pd.concat([COUNTS, other]).to_csv("counts.csv", index=False)

    with pytest.raises(InputError, match="site is one of"):
        read_demand("counts.csv")


def test_one_bad_cell_is_named_with_no_advice_to_cut_off_the_good_rows(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS.to_csv(index=False).replace("2025-06-05 04", "2025-06-31 04"))

    with pytest.raises(InputError, match=r"row 102: '2025-06-31.*correct or delete that row$"):
        read_demand("counts.csv")


def test_a_column_named_s_is_not_taken_for_seconds():
    pd.DataFrame({"a": [134, 185, 199], "s": [36, 26, 31]}).to_csv("log.csv", index=False)

    with pytest.raises(InputError, match="column"):
        read_durations("log.csv")


def test_a_far_cell_on_another_sheet_does_not_matter():
    book = openpyxl.Workbook()
    book.active.title = "Prices"
    book.active.append(("time", "EUR/MWh"))
    for hour in range(24):
        book.active.append((datetime.datetime(2025, 7, 1, hour), 50))
    book.create_sheet("Model")["XFD1048575"] = "x"
    book.save("book.xlsx")

    assert read_prices("book.xlsx", sheet="Prices").count == 24
    with pytest.raises(TooLargeError, match="stray cells"):
        read_prices("book.xlsx", sheet="Model")


def test_an_invisible_character_in_a_scenario_is_named(tmp_path):
    (tmp_path / "station.toml").write_text("chargers = 3\nbatteries =\u00a04\n", encoding="utf-8")

    with pytest.raises(InputError, match="no-break space"):
        load_scenario("station.toml")


def test_a_start_with_seconds_is_kept():
    pd.DataFrame({"time": HOURS + pd.Timedelta(seconds=30), "EUR/MWh": 80}).to_csv("prices.csv", index=False)

    assert load_scenario("summer", price={"file": "prices.csv"}).start.second == 30


def test_a_nested_tariff_is_priced_at_its_first_real_tier(tmp_path):
    tiers = [
        {"max": 150, "unit": "kWh/kW", "rate": 0},
        {"max": 2500, "unit": "kWh", "rate": 0.17},
        {"unit": "kWh", "rate": 0.13},
        {"unit": "kWh/kW", "rate": 0.03},
    ]
    tariff = {"energyratestructure": [tiers], "energyweekdayschedule": ALL_DAY, "energyweekendschedule": ALL_DAY}
    (tmp_path / "tariff.json").write_text(json.dumps(tariff))

    assert read_prices("tariff.json").mean_per_kwh == pytest.approx(0.17)


def test_a_tariffs_further_terms_are_named_in_the_dumps_spelling_too(tmp_path):
    tariff = {"energyRateStrux": [{"energyRateTiers": [{"rate": 0.1}]}], "fixedKeyVals": [{"key": "Fee", "val": "3"}]}
    (tmp_path / "tariff.json").write_text(
        json.dumps(tariff | {"energyWeekdaySched": ALL_DAY, "energyWeekendSched": ALL_DAY})
    )

    with pytest.warns(UserWarning, match="further terms"):
        read_prices("tariff.json")


def test_a_list_of_tariffs_without_rates_is_refused_as_such(tmp_path):
    (tmp_path / "answer.json").write_text(json.dumps({"items": [{"label": "ab12", "utility": "Made-up Power"}]}))

    with pytest.raises(InputError, match="detail=full"):
        read_prices("answer.json")


def a_network(stations, **keys):
    return load_scenario("summer").to_dict() | {"power_limit": 500, "stations": [{}] * stations} | keys


def test_a_file_that_many_stations_share_is_read_once(monkeypatch):
    pd.DataFrame({"time": HOURS, "EUR/MWh": 80}).to_csv("prices.csv", index=False)
    reads = []
    read = resolve.prices_from
    monkeypatch.setattr(resolve, "prices_from", lambda *arguments: reads.append(1) or read(*arguments))

    network = load_scenario(a_network(5, price={"file": "prices.csv"}))

    assert (len(network.stations), len(reads)) == (5, 1)


def test_a_network_whose_schedules_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NETWORK_CHANGES", 100)

    with pytest.raises(TooLargeError, match="coarser schedules"):
        load_scenario(a_network(20))
