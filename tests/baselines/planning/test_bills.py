"""The search for the power limits with the lowest bill, against trying all of them."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from cases import named_cases
from evswap_baselines import bill, solve
from evswap_gym import DataWarning, InputError, TooLargeError, load_scenario
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station

PEAK_CHARGES = [{"name": "all day", "per_kw": 0.05}, {"name": "morning", "per_kw": 0.12, "hours": "03:30-07:00"}]


def billed_station(kind="exponential", **overrides):
    keys = {"start": "2025-07-01", "peak_charges": PEAK_CHARGES, "lost_swap_penalty": 12}
    return awkward_station(kind, **keys | overrides)


def costs_of_all_limits(scenario, period_from_hour, charges):
    """Return the total cost of each way to limit the periods. The last one allows every charger in all of them.

    Args:
        scenario: The station.
        period_from_hour: The name of the period that begins at each of these hours.
        charges: For each peak charge, its rate per kW and the periods in which it is measured.
    """
    periods = sorted(set(period_from_hour.values()))
    limits_kw = np.arange(scenario.chargers + 1) * scenario.charger_kw
    costs = []
    for chosen in itertools.product(limits_kw.tolist(), repeat=len(periods)):
        limit_of = dict(zip(periods, chosen, strict=True))
        power_limit = {
            "edges_hours": [*period_from_hour, scenario.horizon_hours],
            "values": [limit_of[period] for period in period_from_hour.values()],
        }
        fees = sum(per_kw * max(limit_of[period] for period in measured) for per_kw, measured in charges)
        costs.append(fees + solve(load_scenario(scenario, power_limit=power_limit), tolerance=1e-8).optimal_cost)
    return costs


@pytest.mark.parametrize(
    ("kind", "extension"),
    [*((kind, "none") for kind in CHARGING_KINDS), ("exponential", "regimes"), ("erlang", "final")],
)
def test_in_one_month_the_search_finds_the_best_of_all_limits(kind, extension):
    scenario = billed_station(kind, **EXTENSIONS[extension])
    costs = costs_of_all_limits(
        scenario, {0: "rest", 3.5: "morning", 7: "rest"}, [(0.05, ["rest", "morning"]), (0.12, ["morning"])]
    )

    found = bill(scenario, episodes=None)

    assert found.total_cost == pytest.approx(min(costs), rel=3e-6)
    assert found.unlimited_total_cost == pytest.approx(costs[-1], rel=3e-6)
    assert found.search_gap == 0


@pytest.mark.parametrize("seed", range(14))
def test_over_two_months_that_the_stock_joins_the_search_finds_the_best_of_all_limits(seed):
    generator = np.random.default_rng(seed)
    flat, evening, night = generator.uniform(0, 0.12, 3)
    scenario = billed_station(
        start="2024-12-31 19:00",
        batteries=int(generator.integers(3, 12)),
        chargers=2,
        demand=generator.uniform(0.5, 3),
        price=0.05,
        peak_charges=[
            {"per_kw": flat},
            {"per_kw": evening, "hours": "22:00-24:00"},
            {"per_kw": night, "hours": "22:00-01:10", "months": [1]},
        ],
    )
    costs = costs_of_all_limits(
        scenario,
        {0: "December", 3: "December evening", 5: "January night", 5 + 7 / 6: "January"},
        [
            (flat, ["December", "December evening"]),
            (evening, ["December evening"]),
            (flat, ["January", "January night"]),
            (night, ["January night"]),
        ],
    )

    assert bill(scenario, episodes=None).total_cost == pytest.approx(min(costs), rel=3e-6)


def test_with_a_grid_step_across_a_months_end_the_search_bounds_what_it_may_miss():
    charges = [{"per_kw": 0.02, "months": [6]}, {"per_kw": 9, "months": [7]}]
    scenario = billed_station(
        "bimodal", start="2025-06-30 20:00", peak_charges=charges, demand=3, price=0.02, final_charge_cost=4
    )
    least = min(costs_of_all_limits(scenario, {0: "June", 4: "July"}, [(0.02, ["June"]), (9, ["July"])]))

    found = bill(scenario, episodes=None)

    assert found.search_gap > 0
    assert found.total_cost - found.search_gap <= least <= found.total_cost * (1 + 1e-9)


@named_cases(
    ("flat_per_kw", "evening_per_kw", "chargers", "fees"),
    {
        "a real tariff's rates": (25.36, 29.54, [13, 8], 23_206),
        "free peaks": (0, 0, [], 0),
        "ruinous peaks": (1e4, 1, [0, 0], 0),
    },
)
def test_a_month_at_full_size_gets_its_known_limits(flat_per_kw, evening_per_kw, chargers, fees):
    scenario = load_scenario(
        "premium",
        start="2025-07-01",
        horizon_hours=744,
        lost_swap_penalty=15,
        price={"weekdays": {"00:00": 0.115, "16:00": 0.172, "21:00": 0.115}, "weekends": {"00:00": 0.115}},
        peak_charges=[{"per_kw": flat_per_kw}, {"per_kw": evening_per_kw, "days": "weekdays", "hours": "16:00-21:00"}],
    )

    (month,) = bill(scenario, episodes=None).months

    assert [peak.chargers for peak in month.peak_charges] == chargers
    assert sum(peak.cost for peak in month.peak_charges) == pytest.approx(fees)


def test_each_month_gets_the_costs_of_its_own_hours():
    """With no charger and no stock, each swap is lost when it comes: 2 an hour, at 12 each."""
    scenario = billed_station(
        start="2025-01-31 14:00",
        horizon_hours=700,
        step_hours=2,
        power_limit=39,
        initial_depleted=4,
        demand=2,
        fixed_charge_per_month=7,
        fixed_charge_per_day=24,
    )

    found = bill(scenario)

    assert [month.month for month in found.months] == ["2025-01", "2025-02", "2025-03"]
    assert [month.hours for month in found.months] == [10, 672, 18]
    assert [month.lost_demand_cost for month in found.months] == pytest.approx([24 * 10, 24 * 672, 24 * 18])
    assert found.total_cost == pytest.approx(24 * 700)
    assert found.fixed_charges == pytest.approx(3 * 7 + 700)


def test_a_months_lost_swaps_are_the_solvers_own_up_to_its_end():
    """Power is so cheap that every charger always runs, so the first month is a horizon of its own."""
    scenario = billed_station(start="2025-06-30 20:00", price=0.001, final_charge_cost=5)
    just_above_a_charge = 0.001 * 40 * 0.8 * 1.0001
    june_alone = solve(load_scenario(scenario, horizon_hours=4, final_charge_cost=just_above_a_charge))

    june = bill(scenario, episodes=None).unlimited_months[0]

    assert june.lost_demand_cost == pytest.approx(june_alone.lost_demand_cost, rel=1e-4)


def test_at_a_busy_station_the_metered_bill_is_the_contracted_one():
    found = bill(billed_station(horizon_hours=100, step_hours=0.1, price=0.05), episodes=2000)

    assert abs(found.metered_cost.mean - found.total_cost) < 2 * found.metered_cost.half_width


def test_where_the_chargers_idle_the_metered_bill_is_far_lower():
    found = bill(billed_station(demand=0.01, initial_depleted=0), episodes=500)

    assert found.unlimited_metered_cost.mean < found.unlimited_total_cost / 4


STATION_TOML = """
batteries = 6
chargers = 5
lost_swap_penalty = 12
charger_kw = 7.4
horizon_hours = {hours}
start = "2025-10-25 00:00"
timezone = "Europe/Berlin"
demand = {{ daily = {{ "00:00" = 1, "08:00" = 3 }} }}
price = 0.2
charging = {{ kind = "exponential", mean_hours = 0.8 }}
peak_charges = [
  {{ name = "=$a$", per_kw = 20 }},
  {{ per_kw = 9, days = "weekdays", hours = "16:00-21:00", months = [10] }},
]
"""


@named_cases(
    ("hours", "own_limit"),
    {
        "one month": (100, ""),
        "two months": (400, ""),
        "a connection's limit": (400, "power_limit = 22"),
        "a daily limit": (100, 'power_limit.daily = {"00:00" = 9, "12:10" = 30}'),
    },
)
def test_the_lines_to_paste_give_the_bills_cost(evswap, tmp_path, hours, own_limit):
    station = STATION_TOML.format(hours=hours)
    (tmp_path / "station.toml").write_text(station + own_limit)

    found = evswap("bill", "station.toml", "--json", "--episodes", 0).json

    pasted = load_scenario(tomllib.loads(station + found["scenario_lines"]))
    fees = sum(peak["cost"] for month in found["months"] for peak in month["peak_charges"])
    assert solve(pasted).optimal_cost + fees == pytest.approx(found["total_cost"], rel=3e-6)
    assert bill(pasted, episodes=None).total_cost == pytest.approx(found["total_cost"], rel=3e-6)
    assert found["total_cost"] <= found["unlimited_total_cost"]


def test_the_command_prints_a_table_and_saves_its_parts_and_a_picture(evswap, tmp_path):
    (tmp_path / "station.toml").write_text(STATION_TOML.format(hours=200))

    printed = evswap("bill", "station.toml", "--csv", "bill.csv", "--plot", "bill.png").out

    parts = pd.read_csv("bill.csv")
    for expected in ("2025-11", "The search is exact", "[power_limit.monthly]", "simulated"):
        assert expected in printed
    assert parts["cost"].sum() == pytest.approx(bill("station.toml").total_cost)
    assert "'=$a$" in set(parts["part"])  # a user's name is no formula
    assert imread("bill.png").std() > 0.05


@named_cases(
    ("overrides", "cause"),
    {
        "no start": ({"start": None}, "needs a start"),
        "no rate": ({"peak_charges": [{"name": "x"}]}, "no rate for 'x'"),
        "a negative rate": ({"peak_charges": [{"per_kw": -1}]}, "negative rate"),
        "hours with no minutes": ({"peak_charges": [{"per_kw": 1, "hours": "16-21"}]}, "not a span"),
    },
)
def test_a_mistake_is_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        bill(billed_station(**overrides))


def test_a_search_that_would_take_hours_is_refused():
    with pytest.raises(TooLargeError, match=r"2 periods in a month.*fewer phases"):
        bill(load_scenario("erlang5", start="2025-07-01", horizon_hours=744, peak_charges=PEAK_CHARGES))


@pytest.mark.filterwarnings("error")
def test_a_search_that_would_take_minutes_says_so_before_it_begins():
    four_phases = {"kind": "erlang", "phases": 4, "mean_hours": 0.78}
    scenario = load_scenario(
        "summer", charging=four_phases, start="2025-07-01", horizon_hours=744, peak_charges=PEAK_CHARGES
    )

    with pytest.raises(DataWarning, match=r"4 charging phases.*max_phases"):
        bill(scenario)


def test_hundreds_of_periods_are_named_as_the_cause():
    starts = pd.date_range("2025-07-01", periods=480, freq="3min")
    charges = [{"per_kw": 1, "hours": f"{start:%H:%M}-{start + pd.Timedelta('2min'):%H:%M}"} for start in starts]

    with pytest.raises(TooLargeError, match="peak charges make 480 periods"):
        bill(load_scenario("premium", start="2025-07-01", peak_charges=charges))
