"""The metered bill against NREL's System Advisor Model, on the same load."""

import gzip
import json

import numpy as np
import pytest
from PySAM import Utilityrate5, UtilityRateTools

from evswap_baselines.planning.billing.meter import month_charges
from evswap_baselines.planning.billing.periods import split_months
from evswap_gym import InputError
from stations import MADE_UP, OUTSIDE_DATA, awkward_station, needs_outside_data

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")

YEAR = 2018
"""It begins on a Monday, as PySAM's year does."""
HOURS_OF_JULY = slice(181 * 24, 212 * 24)
LOAD_KW = np.random.default_rng(0).uniform(0.3, 1, 8760) * np.tile(np.repeat([200, 500, 250], [7, 14, 3]), 365)


def our_july_bill(tariff, folder):
    """Return the bill for July's load, or None for a tariff that has parts which we leave out."""
    (folder / "tariff.json").write_text(json.dumps(tariff))
    july = {"start": f"{YEAR}-07-01", "horizon_hours": 744, "step_hours": 1, "demand_window_minutes": 60}
    station, (month,) = split_months(awkward_station(price={"file": folder / "tariff.json"}, **july))
    if station.scenario.tariff and station.scenario.tariff.left_out:
        return None
    edges = station.step_edges
    prices = station.scenario.price.tabulate(station.clock).means(edges[:-1], edges[1:])
    load = LOAD_KW[HOURS_OF_JULY, None]
    return month_charges(month, edges, load, prices @ load)[0] + month.fixed_charges


def their_july_bill(tariff):
    model = Utilityrate5.new()
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": [0] * 8760, "degradation": [0]},
            "Load": {"load": LOAD_KW.tolist()},
            "ElectricityRates": {"rate_escalation": [0]} | UtilityRateTools.URDBv8_to_ElectricityRates(tariff),
        }
    )
    model.execute()
    return model.Outputs.year1_monthly_utility_bill_w_sys[6]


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


def both_bills(tariffs, folder):
    """Yield our bill and theirs, for each tariff that both sides can bill in full."""
    for tariff in tariffs:
        try:
            ours = our_july_bill(tariff, folder)
        except InputError:
            continue
        if ours is None:
            continue
        try:
            theirs = their_july_bill(tariff)
        except Exception:  # PySAM raises no narrower class for a tariff that it cannot read
            continue
        yield ours, theirs


@pytest.mark.slow
@needs_outside_data
def test_nearly_all_real_tariffs_give_the_same_bill(tmp_path):
    with gzip.open(OUTSIDE_DATA / "tariffs/urdb_commercial.jsonl.gz", "rt") as lines:
        tariffs = [json.loads(line) for line in lines]

    agrees = [ours == pytest.approx(theirs, rel=0.005) for ours, theirs in both_bills(tariffs, tmp_path)]

    assert len(agrees) > len(tariffs) / 2
    assert np.mean(agrees) >= 0.98
