"""Loading a scenario: its schedules, its charging times, and the mistakes that are refused."""

import json

import numpy as np
import pytest

from cases import named_cases
from evswap_gym import Function, InputError, TooLargeError, load_scenario, scenario_names
from evswap_gym.simulation.station import station_of
from stations import ROOT, scv_of

SUMMER_TOML = (ROOT / "evswap_gym/scenarios/summer.toml").read_text()


def prices_at(hours, **keys):
    """Return the price at these hours from the start, in `summer` with these keys replaced."""
    station = station_of(load_scenario("summer", charger_kw=1, **keys))
    return station.charger_cost.at(np.array(hours)).round(9).tolist()


def network_toml(name):
    return f'power_limit = 400\n{SUMMER_TOML}\n[[stations]]\nname = "{name}"\n'


@pytest.mark.parametrize("name", scenario_names())
def test_a_scenario_survives_json(name):
    scenario = load_scenario(name)

    loaded_again = load_scenario(json.loads(json.dumps(scenario.to_dict())))

    assert loaded_again == scenario
    assert hash(loaded_again) == hash(scenario)


def test_a_scenario_cannot_be_changed():
    scenario = load_scenario()

    with pytest.raises(ValueError, match="frozen"):
        scenario.batteries = 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor_is_read(tmp_path, encoding):
    text = f"# café\n{SUMMER_TOML}".replace("\n", "\r\n")
    (tmp_path / "station.toml").write_bytes(text.encode(encoding))

    assert load_scenario(tmp_path / "station.toml") == load_scenario("summer")


@named_cases(
    ("name", "encoding"),
    {
        "German": ("Köln Süd", "cp1252"),
        "Russian": ("Москва", "cp1251"),
        "Chinese": ("北京站", "gbk"),
        "Japanese": ("東京駅", "cp932"),
        "Japanese, with a byte that looks like a backslash": ("予備ソーラー", "cp932"),
    },
)
def test_a_name_in_a_code_page_is_read_right(tmp_path, name, encoding):
    (tmp_path / "network.toml").write_bytes(network_toml(name).encode(encoding))

    assert load_scenario(tmp_path / "network.toml").names == (name,)


def test_a_daily_schedule_wraps_over_midnight():
    price = {"daily": {"22:00": 1, "6:30": 2}}

    assert prices_at([0, 7, 23, 30], price=price) == [1, 2, 1, 1]


def test_a_list_of_values_repeats():
    price = {"values": [1, 2], "every_hours": 2}

    assert prices_at([0, 2, 4, 7], price=price) == [1, 2, 1, 2]


def test_weekdays_and_weekends_follow_the_start():
    price = {"weekdays": {"00:00": 1, "15:00": 3}, "weekends": {"00:00": 2}}
    friday_noon = "2025-01-03 12:00"

    assert prices_at([0, 4, 12, 40, 60, 76], price=price, start=friday_noon) == [1, 3, 2, 2, 1, 3]


@named_cases(("start", "hours_to_six"), {"spring": ("2024-03-31", 5), "autumn": ("2024-10-27", 7)})
def test_a_tariff_follows_the_clock_through_its_change(start, hours_to_six):
    price = {"daily": {"00:00": 1, "06:00": 2}}

    prices = prices_at([hours_to_six - 0.1, hours_to_six + 0.1], price=price, start=start, timezone="Europe/Berlin")

    assert prices == [1, 2]


def test_a_function_is_stored_as_its_numbers():
    demand = Function(lambda hours: 3 * hours**2 + (hours > 1.01), [1.01])

    scenario = load_scenario("summer", horizon_hours=2, demand=demand)
    stored = load_scenario(scenario.to_dict())

    assert station_of(scenario).expected_arrivals == pytest.approx(2**3 + 0.99, rel=1e-12)
    assert np.allclose(station_of(stored).timetable.pieces, station_of(scenario).timetable.pieces)


@named_cases(
    ("charging", "scv"),
    {
        "erlang": ({"kind": "erlang", "phases": 5, "mean_hours": 0.78}, 1 / 5),
        "hyperexponential": ({"kind": "hyperexponential", "scv": 10, "mean_hours": 0.78}, 10),
    },
)
def test_a_distribution_has_its_mean_and_its_scv(charging, scv):
    phases = station_of(load_scenario("summer", charging=charging)).phases

    assert phases.mean_hours == pytest.approx(0.78)
    assert scv_of(phases) == pytest.approx(scv)


def test_bimodal_charging_takes_2_steps_or_20_as_in_the_paper():
    initial = station_of(load_scenario("bimodal")).phases.initial

    probability_of_steps = {int(phase) + 1: initial[phase] for phase in np.flatnonzero(initial)}

    assert probability_of_steps == pytest.approx({2: 8 / 9, 20: 1 / 9})


@named_cases(
    ("overrides", "cause"),
    {
        "a misspelt key": ({"bateries": 3}, "did you mean 'batteries'"),
        "no batteries": ({"batteries": 0}, "batteries"),
        "half a battery": ({"batteries": 2.5}, "batteries"),
        "a boolean for a number": ({"batteries": True}, "must be a number"),
        "a decimal comma": ({"lost_swap_penalty": "3,01"}, "must be a number"),
        "more depleted than there are": ({"initial_depleted": 24}, "initial_depleted is 24"),
        "negative demand": ({"demand": {"constant": -1}}, "demand: must not be negative"),
        "demand that is NaN": ({"demand": {"constant": float("nan")}}, "demand"),
        "a function that gives NaN": ({"demand": lambda hours: float("nan")}, "demand"),
        "no time of day": ({"price": {"daily": {"25:00": 1}}}, "'25:00' is not a time"),
        "two kinds of schedule": ({"price": {"constant": 1, "daily": {"00:00": 1}}}, "only one of"),
        "weekdays alone": ({"price": {"weekdays": {"00:00": 1}}}, "weekends is missing"),
        "values with no length": ({"price": {"values": [1, 2]}}, "every_hours"),
        "a misspelt kind": ({"charging": {"kind": "erlnag"}}, "did you mean 'erlang'"),
        "phases with no way out": (
            {"charging": {"kind": "phase_type", "initial": [1, 0], "rates": [[-1, 1], [1, -1]]}},
            "never finish",
        ),
        "probabilities short of 1": (
            {"charging": {"kind": "phase_type", "initial": [0.5], "rates": [[-1]]}},
            "sum to 1",
        ),
        "bimodal times off the grid": (
            {"charging": {"kind": "bimodal", "mean_hours": 0.78, "scv": 2}},
            "step_hours = 0.195 would work",
        ),
        "a grid coarser than a charge": ({"dispatch": "grid", "step_hours": 1}, "step_hours = 0.78 or less would work"),
        "a start that the clocks skip": ({"start": "2024-03-31 02:30", "timezone": "Europe/Berlin"}, "does not exist"),
    },
)
def test_a_mistake_is_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("summer", **overrides)


@named_cases(
    "overrides",
    {
        "too many steps": {"step_hours": 1e-6},
        "too many events": {"charging": {"kind": "exponential", "mean_hours": 1e-9}},
        "too many price changes": {"price": {"values": [1, 2], "every_hours": 1e-9}},
    },
)
def test_a_scenario_past_a_limit_is_refused(overrides):
    with pytest.raises(TooLargeError, match="limit"):
        load_scenario("summer", **overrides)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'summer'"):
        load_scenario("sumer")
