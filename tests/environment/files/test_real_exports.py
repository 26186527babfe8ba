"""Publishers' own files, with figures computed separately in pandas.

Their terms keep them out of the repository. Set EVSWAP_TEST_DATA to a folder that holds them.
"""

import io
from pathlib import Path

import pandas as pd
import pytest

from evswap_gym import read_demand, read_durations, read_prices
from evswap_gym.base.text import read_text
from stations import OUTSIDE_DATA as DATA
from stations import needs_outside_data

pytestmark = [
    needs_outside_data,
    pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning"),
]

PRICES = {
    "entsoe_old_DE-LU_2024_spring.csv": ({}, 503, 52.6678e-3, "2024-03-25 00:00"),
    "smard_2024_autumn.csv": ({"column": "Deutschland/Luxemburg"}, 673, 88.2444e-3, "2024-10-07 00:00"),
    "nyiso_dam_2017/*.csv": ({"column": "LBMP", "where": {"Name": "N.Y.C."}}, 169, 24.0457e-3, "2017-11-01 00:00"),
    "nyiso_dam_2017/20171105damlbmp_zone.csv": (
        {"column": "LBMP", "where": {"Name": "N.Y.C."}},
        25,
        22.0360e-3,
        "2017-11-05 00:00",
    ),
    "caiso_oasis_dam_SP26_2019_spring.csv": (
        {"column": "MW", "where": {"LMP_TYPE": "LMP"}, "unit": "USD/MWh", "timezone": "America/Los_Angeles"},
        215,
        37.3234e-3,
        "2019-03-09 00:00",
    ),
    "aemo_SA1_2023-10_5min.csv": (
        {"unit": "AUD/MWh", "stamps": "end", "timezone": "UTC+10"},
        2880,
        30.0196e-3,
        "2023-10-01 00:00",
    ),
    "nordpool_elspot_2019_titlerows_spring.csv": ({"column": "DK1"}, 671, 36.2232e-3, "2019-03-11 00:00"),
    "octopus_agile_2023_autumn.csv": (
        {"column": "Agile Import", "timezone": "Europe/London"},
        672,
        22.8761e-2,
        "2023-10-23 00:00",
    ),
    "emc_singapore_USEP_2021-04.csv": ({"column": "USEP"}, 1440, 97.8616e-3, "2021-04-01 00:00"),
}


def assert_prices(path, name):
    keys, count, mean, start = PRICES[name]
    found = read_prices(path, **keys)
    assert (found.count, found.span[0]) == (count, start)
    assert found.mean_per_kwh == pytest.approx(mean, rel=3e-6)
    assert len(found.gaps) == name.startswith("octopus")  # which lacks its repeated hour


@pytest.mark.parametrize("name", PRICES)
def test_prices(name):
    assert_prices(DATA / "prices" / name, name)


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"), [(";", ",", "cp1252"), ("\t", ".", "utf-16"), (",", ",", "utf-8-sig")]
)
@pytest.mark.parametrize("name", [name for name in PRICES if "*" not in name])
def test_prices_saved_again(tmp_path, name, separator, decimal, encoding):
    text = read_text(DATA / "prices" / name)
    cells = pd.read_csv(io.StringIO(text), sep=";" if "smard" in name else ",", header=None, dtype=str)
    cells = cells.replace(r"^(-?\d+)[.,](\d+)$", rf"\1{decimal}\2", regex=True)
    path = tmp_path / Path(name).name
    cells.to_csv(path, sep=separator, header=False, index=False, encoding=encoding, errors="replace")
    assert_prices(path, name)


@pytest.mark.parametrize(("name", "mean"), [("urdb_SCE_TOU-8_D.json", 0.11517), ("urdb_SMUD_CI-TOD3.json", 0.11747)])
def test_tariffs(name, mean):
    assert read_prices(DATA / "tariffs" / name).mean_per_kwh == pytest.approx(mean, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        # The figures with its 61 zeros are a mean of 1.5160 and an SCV of 0.6951.
        ("boulder_2018.csv", {"column": "Charging_Time"}, (839, 1.5160 * 900 / 839, 1.6951 * 839 / 900 - 1)),
        ("boulder_2018.csv", {"column": "Total_Duration"}, (900, 4.6431, 7.9036)),
        ("perth_kinross_2018.csv", {}, (1079, 1.1766, 2.5353)),
        ("acn_office001_2019.json", {"end_column": "doneChargingTime"}, (212, 3.2528, 0.4333)),
        ("acn_office001_2019.json", {"end_column": "disconnectTime"}, (250, 5.6283, 0.1851)),
        ("epfl_level3_Session_data.xlsx", {}, (1878, 0.5486, 0.2851)),
        (
            "epfl_level3_Session_data.xlsx",
            {"start_column": "Arrival", "end_column": "Departure"},
            (1878, 0.5319, 0.3033),
        ),
    ],
)
def test_charging_times(name, keys, expected):
    found = read_durations(DATA / "charging-logs" / name, **keys)
    assert (found.count, found.mean_hours, found.scv) == pytest.approx(expected, abs=1e-4)


def test_arrivals():
    found = read_demand(DATA / "charging-logs/epfl_level3_Session_data.xlsx")
    assert (found.count, found.mean_per_day) == pytest.approx((1878, 1878 / 449))


def test_shares():
    found = read_demand(DATA / "demand/elaadnl_arrival_distribution.csv", column="public", daily_total=100)
    assert found.rates_per_hour[0, :3] / 4 == pytest.approx([0.3475, 0.2506, 0.2196], abs=1e-4)
    assert found.rates_per_hour.argmax() == 18 * 4 + 1
