import numpy as np
import pandas as pd
import pytest

from evswap_baselines import replay
from evswap_gym import InputError, load_scenario
from evswap_gym.simulation.sampling import poisson_arrivals
from evswap_gym.simulation.station import station_of
from stations import LAWS

STATION = {
    "batteries": 9,
    "chargers": 8,
    "charger_kw": 40,
    "lost_swap_penalty": 10,
    "horizon_hours": 336,
    "start": "2022-06-01",
    "demand": {"daily": {"00:00": 2, "08:00": 6}},
    "price": {"daily": {"00:00": 0.06, "15:00": 0.22, "20:00": 0.06}},
    "charging": {"kind": "exponential", "mean_hours": 1},
}


@pytest.fixture
def write_log(tmp_path):
    def call(keep=lambda hours: hours >= 0, **overrides):
        hours = poisson_arrivals(station_of(load_scenario(STATION | overrides)), np.random.default_rng(0))
        times = pd.Timestamp("2022-06-01") + pd.to_timedelta(hours[keep(hours)], "h").floor("s")
        pd.DataFrame({"arrival": times}).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return call


@pytest.mark.parametrize("law", ["exponential", "hyperexponential", "looping"])
def test_the_models_own_arrivals_cost_what_it_predicts(write_log, law):
    small = {"batteries": 4, "chargers": 3, "step_hours": 0.35}
    found = replay(STATION | small | LAWS[law], write_log(), episodes=3)
    assert [each.policy for each in found.results] == ["schedule", "price-cutoff", "always-on"]
    for each in found.results:
        assert each.cost == pytest.approx(each.predicted_cost, rel=0.08)
    assert found.note is None


def test_a_grid_is_named_as_the_cause_of_its_difference(write_log):
    found = replay(STATION | LAWS["bimodal"] | {"batteries": 4, "step_hours": 0.35}, write_log(), episodes=3)
    assert "on the model's grid" in found.note


def test_busier_days_than_predicted_are_reported(write_log):
    found = replay(STATION, write_log(demand={"daily": {"00:00": 3, "08:00": 9}}), charge_hours=1)
    assert all(each.differs for each in found.results)
    assert "more than chance" in found.note
    assert found.better_charging["kind"] == "erlang"


def test_a_gap_in_the_log_is_not_taken_for_a_quiet_day(write_log):
    log = write_log(keep=lambda hours: (hours < 105) | (hours > 115))
    with pytest.raises(InputError, match="has a gap: no arrival from 2022-06-05"):
        replay(STATION, log, charge_hours=1)
    assert replay(STATION, log, charge_hours=1, allow_gaps=True).arrivals == len(pd.read_csv(log))
    with pytest.raises(InputError, match="change start or horizon_hours"):
        replay(STATION | {"horizon_hours": 400}, log)
