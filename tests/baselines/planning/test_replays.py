"""Replaying a log of arrivals against what the model predicts."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_baselines import replay
from evswap_gym import InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import CHARGING_KINDS, poisson_arrivals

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


def arrival_hours(**overrides):
    """Return Poisson arrivals at the station, in hours from its start."""
    return poisson_arrivals(station_of(load_scenario(STATION | overrides)), np.random.default_rng(0))


@pytest.fixture
def write_log(tmp_path):
    """A function that writes arrivals to a log, and returns its path."""

    def write(hours):
        times = pd.Timestamp(STATION["start"]) + pd.to_timedelta(hours, "h").floor("s")
        pd.DataFrame({"arrival": times}).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("kind", ["exponential", "hyperexponential", "looping"])
def test_the_models_own_arrivals_cost_what_it_predicts(write_log, kind):
    station = STATION | {"batteries": 4, "chargers": 3, "step_hours": 0.35} | CHARGING_KINDS[kind]

    found = replay(station, write_log(arrival_hours()), episodes=3)

    assert [result.policy for result in found.results] == ["schedule", "price-cutoff", "always-on"]
    for result in found.results:
        assert result.cost == pytest.approx(result.predicted_cost, rel=0.08)
    assert found.note is None


def test_busier_days_than_predicted_are_reported(write_log):
    busier = arrival_hours(demand={"daily": {"00:00": 3, "08:00": 9}})

    found = replay(STATION, write_log(busier), charge_hours=1)

    assert all(result.differs for result in found.results)
    assert "more than chance" in found.note


@named_cases("options", {"no option": {}, "patience": {"patience_minutes": 5}, "a fixed time": {"charge_hours": 1}})
def test_cars_in_bunches_are_named_as_the_cause(write_log, options):
    in_eights = np.sort(np.add.outer(arrival_hours()[:-8:8], np.arange(8) / 200), axis=None)

    found = replay(STATION, write_log(in_eights), episodes=3, allow_gaps=True, **options)

    assert "The cars come in bunches" in found.note


def test_advice_on_a_file_of_durations_names_a_flag_that_works(evswap, write_log, tmp_path):
    (tmp_path / "station.json").write_text(json.dumps(STATION))
    (tmp_path / "no_unit.csv").write_text("duration\n45\n50\n62\n38\n")
    command = ("replay", "station.json", "--arrivals", write_log(arrival_hours()), "--durations", "no_unit.csv")

    refused = evswap(*command)
    answered = evswap(*command, "--durations-key", "unit=minutes", "--episodes", 2)

    assert set(re.findall(r"--[a-z-]+", refused.err)) == {"--durations-key"}
    assert answered.status == 0


def test_a_gap_in_the_log_is_not_taken_for_a_quiet_day(write_log):
    hours = arrival_hours()
    outside_the_gap = hours[(hours < 105) | (hours > 115)]
    log = write_log(outside_the_gap)

    with pytest.raises(InputError, match="has a gap: no arrival from 2022-06-05"):
        replay(STATION, log, charge_hours=1)
    assert replay(STATION, log, charge_hours=1, allow_gaps=True).arrivals == len(outside_the_gap)


def test_a_log_that_ends_before_the_horizon_is_refused(write_log):
    with pytest.raises(InputError, match="change start or horizon_hours"):
        replay(STATION | {"horizon_hours": 400}, write_log(arrival_hours()))
