"""The metered bill against NREL's System Advisor Model, on the same load."""

import gzip
import json
import warnings

import numpy as np
import pytest
from PySAM import Utilityrate5, UtilityRateTools

from evswap_baselines.planning.billing.meter import month_charges
from evswap_baselines.planning.billing.periods import split_months
from evswap_gym import InputError
from stations import MADE_UP, OUTSIDE_DATA, awkward, needs_outside_data

YEAR = 2018
"""It begins on a Monday, as PySAM's year does."""
JULY = slice(181 * 24, 212 * 24)
LOAD_KW = np.random.default_rng(0).uniform(0.3, 1, 8760) * np.tile(np.repeat([200, 500, 250], [7, 14, 3]), 365)


def our_july(path):
    keys = {"start": f"{YEAR}-07-01", "horizon_hours": 744, "step_hours": 1, "demand_window_minutes": 60}
    with warnings.catch_warnings(action="ignore"):
        station, (month,) = split_months(awkward(price={"file": path}, **keys))
    if station.scenario.tariff and station.scenario.tariff.left_out:
        return None
    edges = station.step_edges
    prices = station.scenario.price.tabulate(station.clock).means(edges[:-1], edges[1:])
    load = LOAD_KW[JULY, None]
    return month_charges(month, edges, load, prices @ load)[0] + month.fixed_charges


def their_july(tariff):
    model = Utilityrate5.new()
    rates = {"rate_escalation": [0]} | UtilityRateTools.URDBv8_to_ElectricityRates(tariff)
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": [0] * 8760, "degradation": [0]},
            "Load": {"load": LOAD_KW.tolist()},
            "ElectricityRates": rates,
        }
    )
    model.execute()
    return model.Outputs.year1_monthly_utility_bill_w_sys[6]


@pytest.mark.parametrize("name", ["free-first-kw", "small-first-block", "hours-of-use", "negative-first-tier"])
def test_made_up_tariffs(name):
    path = MADE_UP / f"{name}.json"
    assert our_july(path) == pytest.approx(their_july(json.loads(path.read_text())), rel=1e-6)


def test_tiers_of_kwh_inside_a_block_of_kwh_per_kw(tmp_path):
    tiers = [(200, 0, "kWh/kW"), (3000, 0.19, "kWh"), (200_000, 0.15, "kWh"), (400, 0.05, "kWh/kW")]
    tariff = json.loads((MADE_UP / "hours-of-use.json").read_text())
    tariff["energyratestructure"] = [[dict(zip(("max", "rate", "unit"), tier, strict=True)) for tier in tiers]]
    tariff["energyratestructure"][0].append({"rate": 0.04, "unit": "kWh/kW"})
    ((_, ours, theirs),) = compared([tariff], tmp_path)
    assert ours == pytest.approx(theirs, rel=1e-6)


def compared(tariffs, folder):
    """Yield each tariff that both sides can bill in full, with both bills."""
    for tariff in tariffs:
        (folder / "tariff.json").write_text(json.dumps(tariff))
        try:
            ours = our_july(folder / "tariff.json")
        except InputError:
            continue
        if ours is None:
            continue
        try:
            yield tariff, ours, their_july(tariff)
        except Exception:  # PySAM raises no narrower class for a tariff that it cannot read
            continue


@pytest.mark.slow
@needs_outside_data
def test_real_tariffs(tmp_path):
    with gzip.open(OUTSIDE_DATA / "tariffs/urdb_commercial.jsonl.gz", "rt") as lines:
        tariffs = [json.loads(line) for line in lines]
    agreeing = [ours == pytest.approx(theirs, rel=0.005) for _, ours, theirs in compared(tariffs, tmp_path)]
    assert len(agreeing) > len(tariffs) / 2
    assert np.mean(agreeing) >= 0.98
