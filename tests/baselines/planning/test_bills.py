import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from evswap_baselines import bill, solve
from evswap_gym import InputError, TooLargeError, load_scenario
from stations import EXTRAS, LAWS, awkward

CHARGES = [{"name": "all day", "per_kw": 0.05}, {"name": "morning", "per_kw": 0.12, "hours": "03:30-07:00"}]


def billed(law="exponential", **overrides):
    return awkward(law, **{"start": "2025-07-01", "peak_charges": CHARGES, "lost_swap_penalty": 12} | overrides)


def by_trying_all(scenario, periods, cuts):
    """``periods`` has the rates in force in each month, as {charge: periods}; ``cuts`` each span's month and period."""
    keys, costs = sorted(set(cuts.values()) - {None}), []
    for chosen in itertools.product(range(scenario.chargers + 1), repeat=len(keys)):
        kw = {key: each * scenario.charger_kw for key, each in zip(keys, chosen, strict=True)} | {None: 1e6}
        limit = {"edges_hours": [*cuts, scenario.horizon_hours], "values": [kw[key] for key in cuts.values()]}
        fees = sum(rate * max(kw[key] for key in own) for rate, own in periods)
        costs.append(solve(load_scenario(scenario, power_limit=limit), tolerance=1e-8).optimal_cost + fees)
    return min(costs), costs[-1]


@pytest.mark.parametrize(
    ("law", "extra"), [*((law, "none") for law in LAWS), ("exponential", "regimes"), ("erlang", "final")]
)
def test_one_month_against_trying_all(law, extra):
    scenario = billed(law, **EXTRAS[extra])
    least, unlimited = by_trying_all(scenario, [(0.05, "ab"), (0.12, "b")], {0: "a", 3.5: "b", 7: "a"})
    found = bill(scenario, episodes=None)
    assert (found.total_cost, found.unlimited_total_cost) == pytest.approx((least, unlimited), rel=3e-6)
    assert found.search_gap == 0


@pytest.mark.parametrize("seed", range(14))
def test_two_months_that_the_stock_joins_against_trying_all(seed):
    generator = np.random.default_rng(seed)
    flat, evening, night = generator.uniform(0, 0.12, 3)
    charges = [
        {"per_kw": flat},
        {"per_kw": evening, "hours": "22:00-24:00"},
        {"per_kw": night, "hours": "22:00-01:10", "months": [1]},
    ]
    keys = {
        "batteries": int(generator.integers(3, 12)),
        "chargers": 2,
        "demand": generator.uniform(0.5, 3),
        "price": 0.05,
    }
    scenario = billed(start="2024-12-31 19:00", peak_charges=charges, **keys)
    periods = [(flat, "ab"), (evening, "b"), (flat, "cd"), (night, "c")]
    least, _ = by_trying_all(scenario, periods, {0: "a", 3: "b", 5: "c", 5 + 7 / 6: "d"})
    assert bill(scenario, episodes=None).total_cost == pytest.approx(least, rel=3e-6)


def test_a_grid_step_across_a_months_end_is_owned_up_to():
    charges = [{"per_kw": 0.02, "months": [6]}, {"per_kw": 9, "months": [7]}]
    scenario = billed(
        "bimodal", start="2025-06-30 20:00", peak_charges=charges, demand=3, price=0.02, final_charge_cost=4
    )
    least, _ = by_trying_all(scenario, [(0.02, "a"), (9, "b")], {0: "a", 4: "b"})
    found = bill(scenario, episodes=None)
    assert found.search_gap > 0
    assert found.total_cost - found.search_gap <= least <= found.total_cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("flat", "evening", "limits", "cost"), [(25.36, 29.54, [13, 8], 23_206), (0, 0, [], 0), (1e4, 1, [0, 0], 0)]
)
def test_a_month_at_full_size(flat, evening, limits, cost):
    charges = [{"per_kw": flat}, {"per_kw": evening, "days": "weekdays", "hours": "16:00-21:00"}]
    keys = {"lost_swap_penalty": 15, "horizon_hours": 744, "start": "2025-07-01", "peak_charges": charges}
    price = {"weekdays": {"00:00": 0.115, "16:00": 0.172, "21:00": 0.115}, "weekends": {"00:00": 0.115}}
    (month,) = bill(load_scenario("premium", price=price, **keys), episodes=None).months
    assert [peak.chargers for peak in month.peak_charges] == limits
    assert sum(peak.cost for peak in month.peak_charges) == pytest.approx(cost)


def test_the_months_add_up_to_what_each_costs():
    """With no chargers and no stock, every swap is lost when it comes."""
    keys = {"power_limit": 39, "initial_depleted": 4, "demand": 2, "horizon_hours": 700, "step_hours": 2}
    found = bill(billed(start="2025-01-31 14:00", fixed_charge_per_month=7, fixed_charge_per_day=24, **keys))
    assert [(each.month, each.hours) for each in found.months] == [("2025-01", 10), ("2025-02", 672), ("2025-03", 18)]
    assert [each.lost_demand_cost for each in found.months] == pytest.approx([240, 16_128, 432])
    assert (found.total_cost, found.fixed_charges) == pytest.approx((16_800, 721))


def test_a_months_share_is_the_solvers_own_up_to_its_end():
    """Power is so cheap that every charger always runs, so the first month is a horizon of its own."""
    scenario = billed(start="2025-06-30 20:00", price=0.001, final_charge_cost=5)
    first = solve(load_scenario(scenario, horizon_hours=4, final_charge_cost=1e-3 * 40 * 0.8 * 1.0001))
    month = bill(scenario, episodes=None).unlimited_months[0]
    assert month.lost_demand_cost == pytest.approx(first.lost_demand_cost, rel=1e-4)


def test_the_metered_bill_is_near_the_contracted_one_and_below_it_where_chargers_idle():
    busy = bill(billed(horizon_hours=100, step_hours=0.1, price=0.05), episodes=2000)
    assert abs(busy.metered_cost.mean - busy.total_cost) < 2 * busy.metered_cost.half_width
    idle = bill(billed(demand=0.01, initial_depleted=0), episodes=500)
    assert idle.unlimited_metered_cost.mean < idle.unlimited_total_cost / 4


STATION = """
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


@pytest.mark.parametrize(
    ("hours", "own"),
    [(100, ""), (400, ""), (400, "power_limit = 22"), (100, 'power_limit.daily = {"00:00" = 9, "12:10" = 30}')],
)
def test_the_pasted_lines_give_the_cost(evswap, tmp_path, hours, own):
    (tmp_path / "s.toml").write_text(STATION.format(hours=hours) + own)
    found = evswap("bill", "s.toml", "--json", "--episodes", 0).json
    pasted = load_scenario(tomllib.loads(STATION.format(hours=hours) + found["scenario_lines"]))
    fees = sum(peak["cost"] for month in found["months"] for peak in month["peak_charges"])
    assert solve(pasted).optimal_cost + fees == pytest.approx(found["total_cost"], rel=3e-6)
    assert found["total_cost"] <= found["unlimited_total_cost"]
    assert bill(pasted, episodes=None).total_cost == pytest.approx(found["total_cost"], rel=3e-6)


def test_the_table_the_file_and_the_picture(evswap, tmp_path):
    (tmp_path / "s.toml").write_text(STATION.format(hours=200))
    printed = evswap("bill", "s.toml", "--csv", "b.csv", "--plot", "b.png").out
    assert all(each in printed for each in ("2025-11", "The search is exact", "[power_limit.monthly]", "simulated"))
    table = pd.read_csv("b.csv")
    assert table.cost.sum() == pytest.approx(bill("s.toml").total_cost)
    assert "'=$a$" in set(table.part)
    assert imread("b.png").std() > 0.05


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"start": None}, "needs a start"),
        ({"peak_charges": [{"name": "x"}]}, "no rate for 'x'"),
        ({"peak_charges": [{"per_kw": -1}]}, "negative rate"),
        ({"peak_charges": [{"per_kw": 1, "hours": "16-21"}]}, "not a span"),
    ],
)
def test_mistakes_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        bill(billed(**keys))


def test_a_search_that_would_take_hours_is_refused():
    with pytest.raises(TooLargeError, match=r"2 periods in a month.*fewer phases"):
        bill(load_scenario("erlang5", start="2025-07-01", horizon_hours=744, peak_charges=CHARGES))


def test_hundreds_of_periods_are_named_as_the_cause():
    charges = [
        {"per_kw": 1, "hours": f"{at // 20}:{at % 20 * 3:02}-{at // 20}:{at % 20 * 3 + 2:02}"} for at in range(480)
    ]
    with pytest.raises(TooLargeError, match="peak charges make 480 periods"):
        bill(load_scenario("premium", start="2025-07-01", peak_charges=charges))
