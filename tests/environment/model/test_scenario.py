import json

import numpy as np
import pytest

from evswap_gym import Function, InputError, TooLargeError, load_scenario, scenario_names
from evswap_gym.files.logs.fit import scv_of
from evswap_gym.simulation.station import station_of
from stations import ROOT

SUMMER = (ROOT / "evswap_gym/scenarios/summer.toml").read_text()


def prices_at(hours, **keys):
    return station_of(load_scenario("summer", charger_kw=1, **keys)).charger_cost.at(np.array(hours)).round(9).tolist()


@pytest.mark.parametrize("name", scenario_names())
def test_json_round_trip(name):
    scenario = load_scenario(name)
    again = load_scenario(json.loads(json.dumps(scenario.to_dict())))
    assert again == scenario
    assert hash(again) == hash(scenario)


def test_is_immutable():
    with pytest.raises(ValueError, match="frozen"):
        load_scenario().batteries = 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(f"# café\n{SUMMER}".replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "s.toml") == load_scenario("summer")


def test_daily_wraps_over_midnight():
    assert prices_at([0, 7, 23, 30], price={"daily": {"22:00": 1, "6:30": 2}}) == [1, 2, 1, 1]


def test_values_repeat():
    assert prices_at([0, 2, 4, 7], price={"values": [1, 2], "every_hours": 2}) == [1, 2, 1, 2]


def test_weekdays_and_weekends_follow_the_start():
    price = {"weekdays": {"00:00": 1, "15:00": 3}, "weekends": {"00:00": 2}}
    assert prices_at([0, 4, 12, 40, 60, 76], price=price, start="2025-01-03 12:00") == [1, 3, 2, 2, 1, 3]


def test_a_tariff_follows_the_clock_through_its_change():
    keys = {"price": {"daily": {"00:00": 1, "06:00": 2}}, "timezone": "Europe/Berlin"}
    assert prices_at([4.9, 5.1], start="2024-03-31", **keys) == [1, 2]
    assert prices_at([6.9, 7.1], start="2024-10-27", **keys) == [1, 2]


def test_a_function_is_stored_as_its_numbers():
    scenario = load_scenario("summer", horizon_hours=2, demand=Function(lambda t: 3 * t * t + (t > 1.01), [1.01]))
    assert station_of(scenario).expected_arrivals == pytest.approx(8 + 0.99, rel=1e-12)
    assert np.allclose(
        station_of(load_scenario(scenario.to_dict())).timetable.pieces, station_of(scenario).timetable.pieces
    )


@pytest.mark.parametrize(
    ("law", "scv"), [({"kind": "erlang", "phases": 5}, 0.2), ({"kind": "hyperexponential", "scv": 10}, 10)]
)
def test_laws_have_their_moments(law, scv):
    phases = station_of(load_scenario("summer", charging=law | {"mean_hours": 0.78})).phases
    assert (phases.mean_hours, scv_of(phases)) == pytest.approx((0.78, scv))


def test_bimodal_is_the_papers():
    initial = station_of(load_scenario("bimodal")).phases.initial
    assert {int(phase) + 1: initial[phase] for phase in np.flatnonzero(initial)} == pytest.approx({2: 8 / 9, 20: 1 / 9})


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"bateries": 3}, "did you mean 'batteries'"),
        ({"batteries": 0}, "batteries"),
        ({"batteries": 2.5}, "batteries"),
        ({"batteries": True}, "must be a number"),
        ({"lost_swap_penalty": "3,01"}, "must be a number"),
        ({"initial_depleted": 24}, "initial_depleted is 24"),
        ({"demand": {"constant": -1}}, "demand: must not be negative"),
        ({"demand": {"constant": float("nan")}}, "demand"),
        ({"demand": lambda t: float("nan")}, "demand"),
        ({"price": {"daily": {"25:00": 1}}}, "'25:00' is not a time"),
        ({"price": {"constant": 1, "daily": {"00:00": 1}}}, "only one of"),
        ({"price": {"weekdays": {"00:00": 1}}}, "weekends is missing"),
        ({"price": {"values": [1, 2]}}, "every_hours"),
        ({"charging": {"kind": "erlnag"}}, "did you mean 'erlang'"),
        ({"charging": {"kind": "phase_type", "initial": [1, 0], "rates": [[-1, 1], [1, -1]]}}, "never finish"),
        ({"charging": {"kind": "phase_type", "initial": [0.5], "rates": [[-1]]}}, "sum to 1"),
        ({"charging": {"kind": "bimodal", "mean_hours": 0.78, "scv": 2}}, "step_hours = 0.195 would work"),
        ({"dispatch": "grid", "step_hours": 1}, "step_hours = 0.78 or less would work"),
        ({"start": "2024-03-31 02:30", "timezone": "Europe/Berlin"}, "does not exist"),
    ],
)
def test_mistakes_are_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("summer", **overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"step_hours": 1e-6},
        {"charging": {"kind": "exponential", "mean_hours": 1e-9}},
        {"price": {"values": [1, 2], "every_hours": 1e-9}},
    ],
)
def test_limits(overrides):
    with pytest.raises(TooLargeError, match="limit"):
        load_scenario("summer", **overrides)


def test_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'summer'"):
        load_scenario("sumer")
