"""The metered bill against NREL's System Advisor Model, on the same load."""

import copy
import gzip
import json
from collections import Counter

import numpy as np
import pytest
from PySAM import Utilityrate5, UtilityRateTools

from bills import STATION, invoices
from evswap_gym import InputError, load_scenario
from stations import MADE_UP, OUTSIDE_DATA, needs_outside_data

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")

YEAR = 2018
"""It begins on a Monday, as PySAM's year does."""
HOURS_OF_JULY = slice(181 * 24, 212 * 24)
LOAD_KW = np.random.default_rng(0).uniform(0.3, 1, 8760) * np.tile(np.repeat([200, 500, 250], [7, 14, 3]), 365)


def our_july_bill(tariff, folder):
    """Return the bill for July's load, or None for a tariff that has parts which we leave out."""
    (folder / "tariff.json").write_text(json.dumps(tariff))
    july = {"start": f"{YEAR}-07-01", "horizon_hours": 744, "step_hours": 1, "demand_window_minutes": 60}
    keys = july | {"price": {"file": folder / "tariff.json"}}
    if load_scenario(STATION | keys).tariff.left_out:
        return None
    return invoices(keys, lambda hours: LOAD_KW[HOURS_OF_JULY][hours.astype(int)])[0]


def their_bills(tariff, load_kw, solar_kw, options):
    model = Utilityrate5.new()
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": solar_kw.tolist(), "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
            "ElectricityRates": {"rate_escalation": [0]}
            | UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(tariff))  # which changes what it is given
            | options,
        }
    )
    model.execute()
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)


def their_july_bill(tariff):
    return their_bills(tariff, LOAD_KW, np.zeros(8760), {})[6]


def made_up_tariff(name):
    return json.loads((MADE_UP / f"{name}.json").read_text())


@pytest.mark.parametrize("name", ["free-first-kw", "small-first-block", "hours-of-use", "negative-first-tier"])
def test_a_made_up_tariff_gives_the_same_bill(tmp_path, name):
    tariff = made_up_tariff(name)

    assert our_july_bill(tariff, tmp_path) == pytest.approx(their_july_bill(tariff), rel=1e-6)


def test_tiers_of_kwh_inside_a_block_of_kwh_per_kw_give_the_same_bill(tmp_path):
    tiers = [
        {"max": 200, "rate": 0, "unit": "kWh/kW"},
        {"max": 3000, "rate": 0.19, "unit": "kWh"},
        {"max": 200_000, "rate": 0.15, "unit": "kWh"},
        {"max": 400, "rate": 0.05, "unit": "kWh/kW"},
        {"rate": 0.04, "unit": "kWh/kW"},
    ]
    tariff = made_up_tariff("hours-of-use") | {"energyratestructure": [tiers]}

    assert our_july_bill(tariff, tmp_path) == pytest.approx(their_july_bill(tariff), rel=1e-6)


@pytest.mark.parametrize("name", ["free-first-kw", "small-first-block", "hours-of-use", "negative-first-tier"])
def test_net_billing_gives_the_same_bill_in_each_month(tmp_path, name):
    evenings = [[int(16 <= hour < 21) for hour in range(24)] for _ in range(12)]
    tariff = made_up_tariff(name) | {"demandwindow": 15}
    tariff["demandratestructure"] = [[{"rate": 0.5}], [{"rate": 11}]]
    tariff |= {"demandweekdayschedule": evenings, "demandweekendschedule": [[0] * 24 for _ in range(12)]}
    (tmp_path / "tariff.json").write_text(json.dumps(tariff))
    generator = np.random.default_rng(1)
    chargers_kw, load_kw = generator.uniform(0, 150, (2, 35040))
    solar_kw = generator.uniform(0, 600, 35040) * np.tile(np.repeat([0, 1, 0], [32, 40, 24]), 365)
    export_price = generator.uniform(0, 0.05, 35040)
    by_key = {"load": load_kw, "solar": solar_kw, "export_price": export_price}
    site = {key: {"every_hours": 0.25, "values": values.tolist()} for key, values in by_key.items()}
    keys = {"start": f"{YEAR}-01-01", "horizon_hours": 8760, "price": {"file": tmp_path / "tariff.json"}, "site": site}
    net_billing = {"ur_metering_option": 2, "ur_en_ts_sell_rate": 1, "ur_ts_sell_rate": export_price.tolist()}

    ours = invoices(keys, lambda hours: chargers_kw[(4 * hours).astype(int)])

    assert ours == pytest.approx(their_bills(tariff, chargers_kw + load_kw, solar_kw, net_billing), rel=1e-6)


@pytest.mark.slow
@needs_outside_data
def test_nearly_all_real_tariffs_give_the_same_bill(tmp_path):
    with gzip.open(OUTSIDE_DATA / "tariffs/urdb_commercial.jsonl.gz", "rt") as lines:
        tariffs = [json.loads(line) for line in lines]
    verdicts = Counter()

    for tariff in tariffs:
        try:
            theirs = their_july_bill(tariff)
        except Exception:  # PySAM raises no narrower class for a tariff that it cannot read
            verdicts["they refuse"] += 1
            continue
        try:
            ours = our_july_bill(tariff, tmp_path)
        except InputError:
            verdicts["we refuse"] += 1
            continue
        verdicts["left out" if ours is None else "agree" if ours == pytest.approx(theirs, rel=0.005) else "differ"] += 1

    print(verdicts)
    assert verdicts["agree"] >= 4630, verdicts
    assert verdicts["differ"] <= 95, verdicts
    assert verdicts["we refuse"] <= 6, verdicts
