"""Publishers' own files, with figures computed separately in pandas.

Their terms keep them out of the repository. Set EVSWAP_TEST_DATA to a folder that holds them.
"""

import io
from dataclasses import dataclass, field

import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import read_demand, read_durations, read_prices
from evswap_gym.base.input_files import read_text
from stations import OUTSIDE_DATA, needs_outside_data

pytestmark = [needs_outside_data, pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")]


@dataclass(frozen=True)
class Export:
    """A market's file, what it holds, and the keys that it needs."""

    file: str
    first_day: str
    count: int
    mean_per_mwh: float
    keys: dict = field(default_factory=dict)
    gaps: int = 0
    separator: str = ","


NEW_YORK_CITY = {"column": "LBMP", "where": {"Name": "N.Y.C."}}
CALIFORNIA = {"column": "MW", "where": {"LMP_TYPE": "LMP"}, "unit": "USD/MWh", "timezone": "America/Los_Angeles"}
AUSTRALIA = {"unit": "AUD/MWh", "stamps": "end", "timezone": "UTC+10"}
BRITAIN = {"column": "Agile Import", "timezone": "Europe/London"}
SINGLE_FILES = {
    "ENTSO-E": Export("entsoe_old_DE-LU_2024_spring.csv", "2024-03-25", 503, 52.6678),
    "SMARD": Export(
        "smard_2024_autumn.csv", "2024-10-07", 673, 88.2444, {"column": "Deutschland/Luxemburg"}, separator=";"
    ),
    "NYISO's long day": Export("nyiso_dam_2017/20171105damlbmp_zone.csv", "2017-11-05", 25, 22.0360, NEW_YORK_CITY),
    "CAISO": Export("caiso_oasis_dam_SP26_2019_spring.csv", "2019-03-09", 215, 37.3234, CALIFORNIA),
    "AEMO": Export("aemo_SA1_2023-10_5min.csv", "2023-10-01", 2880, 30.0196, AUSTRALIA),
    "Nord Pool": Export("nordpool_elspot_2019_titlerows_spring.csv", "2019-03-11", 671, 36.2232, {"column": "DK1"}),
    "Octopus, which lacks an hour": Export(
        "octopus_agile_2023_autumn.csv", "2023-10-23", 672, 228.761, BRITAIN, gaps=1
    ),
    "Singapore": Export("emc_singapore_USEP_2021-04.csv", "2021-04-01", 1440, 97.8616, {"column": "USEP"}),
}
DAILY_FILES = {"NYISO's week": Export("nyiso_dam_2017/*.csv", "2017-11-01", 169, 24.0457, NEW_YORK_CITY)}


def assert_holds(prices, export):
    assert prices.count == export.count
    assert prices.span[0] == f"{export.first_day} 00:00"
    assert 1000 * prices.mean_per_kwh == pytest.approx(export.mean_per_mwh, rel=3e-6)
    assert len(prices.gaps) == export.gaps


@named_cases("export", SINGLE_FILES | DAILY_FILES)
def test_a_markets_export_is_read(export):
    prices = read_prices(OUTSIDE_DATA / "prices" / export.file, **export.keys)

    assert_holds(prices, export)


@named_cases(
    ("separator", "decimal", "encoding"),
    {
        "German Excel": (";", ",", "cp1252"),
        "Unicode text": ("\t", ".", "utf-16"),
        "quoted commas": (",", ",", "utf-8-sig"),
    },
)
@named_cases("export", SINGLE_FILES)
def test_an_export_that_a_spreadsheet_saved_again_is_read(tmp_path, export, separator, decimal, encoding):
    original = OUTSIDE_DATA / "prices" / export.file
    cells = pd.read_csv(io.StringIO(read_text(original)), sep=export.separator, header=None, dtype=str)
    cells = cells.replace(r"^(-?\d+)[.,](\d+)$", rf"\1{decimal}\2", regex=True)
    cells.to_csv(
        tmp_path / original.name, sep=separator, header=False, index=False, encoding=encoding, errors="replace"
    )

    prices = read_prices(tmp_path / original.name, **export.keys)

    assert_holds(prices, export)


@pytest.mark.parametrize(("file", "mean"), [("urdb_SCE_TOU-8_D.json", 0.11517), ("urdb_SMUD_CI-TOD3.json", 0.11747)])
def test_a_tariff_has_its_mean_price(file, mean):
    assert read_prices(OUTSIDE_DATA / "tariffs" / file).mean_per_kwh == pytest.approx(mean, abs=5e-6)


@named_cases(
    ("file", "keys", "count", "mean_hours", "scv"),
    {
        # With its 61 zeros, this column has a mean of 1.5160 and an SCV of 0.6951.
        "Boulder, charging": (
            "boulder_2018.csv",
            {"column": "Charging_Time"},
            839,
            1.5160 * 900 / 839,
            1.6951 * 839 / 900 - 1,
        ),
        "Boulder, plugged in": ("boulder_2018.csv", {"column": "Total_Duration"}, 900, 4.6431, 7.9036),
        "Perth and Kinross": ("perth_kinross_2018.csv", {}, 1079, 1.1766, 2.5353),
        "ACN, charging": ("acn_office001_2019.json", {"end_column": "doneChargingTime"}, 212, 3.2528, 0.4333),
        "ACN, plugged in": ("acn_office001_2019.json", {"end_column": "disconnectTime"}, 250, 5.6283, 0.1851),
        "EPFL, its own durations": ("epfl_level3_Session_data.xlsx", {}, 1878, 0.5486, 0.2851),
        "EPFL, from its stamps": (
            "epfl_level3_Session_data.xlsx",
            {"start_column": "Arrival", "end_column": "Departure"},
            1878,
            0.5319,
            0.3033,
        ),
    },
)
def test_a_charging_log_has_its_mean_and_its_scv(file, keys, count, mean_hours, scv):
    durations = read_durations(OUTSIDE_DATA / "charging-logs" / file, **keys)

    assert durations.count == count
    assert durations.mean_hours == pytest.approx(mean_hours, abs=1e-4)
    assert durations.scv == pytest.approx(scv, abs=1e-4)


def test_a_log_of_arrivals_is_averaged_over_the_days_on_which_it_was_kept():
    """Cars came on 221 of its 449 days, and the first and last day of each stretch may be covered only in part."""
    path = OUTSIDE_DATA / "charging-logs/epfl_level3_Session_data.xlsx"

    demand = read_demand(path)

    assert demand.count == 1878
    assert 1878 / 221 < demand.mean_per_day < 1878 / 200
    assert read_demand(path, allow_gaps=True).mean_per_day == pytest.approx(1878 / 449)


def test_shares_by_the_quarter_hour_become_rates():
    demand = read_demand(OUTSIDE_DATA / "demand/elaadnl_arrival_distribution.csv", column="public", daily_total=100)

    arrivals_per_quarter = demand.rates_per_hour[0] / 4
    assert arrivals_per_quarter[:3] == pytest.approx([0.3475, 0.2506, 0.2196], abs=1e-4)
    assert arrivals_per_quarter.argmax() == 18 * 4 + 1
