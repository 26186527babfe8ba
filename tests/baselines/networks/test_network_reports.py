"""What an operator learns from solving a network."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from evswap_baselines import solve
from evswap_baselines.figures import network_figure
from evswap_baselines.networks.knapsack import usable_capacities
from evswap_baselines.running import cache

NETWORK = {
    "horizon_hours": 12,
    "step_hours": 0.5,
    "batteries": 3,
    "chargers": 2,
    "charger_kw": 41,
    "lost_swap_penalty": 10,
    "charging": {"kind": "exponential", "mean_hours": 0.8},
    "price": {"values": [0.05, 0.15, 0.07], "every_hours": 4},
    "demand": 2,
    "power_limit": 123,
    "stations": [{"name": "harbour"}, {"name": "airport", "demand": 0}],
}


def solved(evswap, tmp_path, *flags, **keys):
    (tmp_path / "network.json").write_text(json.dumps(NETWORK | keys))
    return evswap("solve", "network.json", *flags).out


def test_the_report_and_its_csv_give_each_stations_power(evswap, tmp_path):
    printed = solved(evswap, tmp_path, "--csv", "power.csv")

    power = pd.read_csv(tmp_path / "power.csv")
    harbour = next(line.split() for line in printed.splitlines() if line.startswith("harbour"))
    assert harbour[2:4] == ["100.0%", f"{power['mean kW of harbour'].mean():.0f}"]
    assert 0 == power["mean kW of airport"].max() < power["mean kW of harbour"].max() <= 82


def test_a_limit_below_one_charger_is_named(evswap, tmp_path):
    assert "too low for one charger" in solved(evswap, tmp_path, power_limit=40)


def test_no_cache_leaves_the_cache_alone(evswap, tmp_path, monkeypatch):
    monkeypatch.setenv("EVSWAP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "MIN_WORK_TO_CACHE", 0)

    solved(evswap, tmp_path, "--no-cache", power_limit=82)

    assert not (tmp_path / "cache").exists()


def test_one_huge_penalty_leaves_the_bound_close_to_the_best():
    def station(penalty, demand):
        return {
            "lost_swap_penalty": penalty,
            "demand": {"values": [demand / 2, demand, demand * 1.5], "every_hours": 4},
        }

    sizes = {"batteries": 6, "chargers": 4, "power_limit": 246}

    found = solve(NETWORK | sizes | {"stations": [station(10, 3)] * 3 + [station(1e6, 0.1)]})

    assert found.lower_bound == pytest.approx(444.17, rel=0.005)  # by a linear programme


def test_the_picture_names_every_station_within_its_width():
    names = ["_depot", *(f"Motorway Services at Junction {number}, Northbound Side" for number in range(5))]
    figure = network_figure(solve(NETWORK | {"batteries": 1, "stations": [{"name": name} for name in names]}))

    FigureCanvasAgg(figure).draw()

    texts = figure.axes[1].get_legend().get_texts()
    assert [" ".join(text.get_text().split()) for text in texts[:-1]] == names
    assert max(text.get_window_extent().x1 for text in texts) < figure.bbox.x1
    assert figure.axes[1].get_position().width > 0.8


def test_power_that_no_chargers_can_fill_is_taken_off():
    assert usable_capacities(np.array([100.0, 33.0]), np.array([22.0, 33.0])) == pytest.approx([99, 33])


def test_the_table_gives_each_stations_schedule_and_the_csv_its_share_in_each_step(evswap, tmp_path):
    printed = solved(evswap, tmp_path, "--csv", "power.csv")

    power = pd.read_csv(tmp_path / "power.csv")
    by_three_hours = power.groupby(power["start_hours"] // 3)["mean kW of harbour"].mean()
    header, harbour, *_ = printed[printed.index("mean kW from") :].splitlines()
    assert header.split()[3:] == ["00:00", "03:00", "06:00", "09:00"]
    assert harbour.split() == ["harbour", *(f"{kw:.0f}" for kw in by_three_hours)]
    assert power["share of harbour"].tolist() == (power["mean kW of harbour"] > 0).astype(float).tolist()
