"""Bills under tariffs with tiers, minimums and daily charges."""

import gzip
import json
import re
import shutil

import pytest

from evswap_baselines import bill, plan, solve
from evswap_baselines.planning.outcomes import course_of, play_and_bill
from evswap_baselines.planning.search.finding import Seeds
from evswap_baselines.planning.station.built import BuiltStation
from evswap_gym import InputError, load_scenario
from stations import MADE_UP, OUTSIDE_DATA, needs_outside_data

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")


def test_a_tariff_for_another_kind_of_customer_is_pointed_out(evswap):
    command = ("bill", MADE_UP / "not-for-this-station.toml", "--days", 2)

    caveats = evswap(*command, "--json").json["caveats"]
    printed = evswap(*command).out

    assert re.search("ended on 2014.*delivery only.*at most 25 kW", " ".join(caveats))
    assert all(caveat in printed for caveat in caveats)


def test_a_ratchet_is_named_as_left_out(evswap, tmp_path):
    tariff = json.loads((MADE_UP / "free-first-kw.json").read_text()) | {"demandratchetpercentage": [0.8] * 12}
    (tmp_path / "free-first-kw.json").write_text(json.dumps(tariff))
    shutil.copy(MADE_UP / "free-first-kw.toml", tmp_path / "station.toml")

    (left_out,) = evswap("bill", "station.toml", "--days", 2, "--json").json["left_out"]

    assert "ratchet" in left_out


def test_the_solver_takes_one_tier_and_a_key_chooses_another():
    in_the_first_tier = load_scenario(MADE_UP / "small-first-block.toml")
    in_the_second = load_scenario(in_the_first_tier, price={"file": MADE_UP / "small-first-block.json", "tier": 2})

    for scenario, price in ((in_the_first_tier, 0.12), (in_the_second, 0.05)):
        at_that_price = load_scenario(MADE_UP / "small-first-block.toml", price=price)
        assert solve(scenario).optimal_cost == pytest.approx(solve(at_that_price).optimal_cost)
    first_bill = bill(in_the_first_tier, days=2)
    assert bill(in_the_second, days=2).unlimited_invoice == pytest.approx(first_bill.unlimited_invoice)


@pytest.mark.parametrize("name", ["free-first-kw", "small-first-block"])
def test_a_new_price_takes_the_old_tariffs_charges_away(name):
    with_the_tariff = load_scenario(MADE_UP / f"{name}.toml")

    repriced = load_scenario(with_the_tariff, price=0.1)

    assert repriced == load_scenario(MADE_UP / f"{name}.toml", price=0.1)
    assert not repriced.peak_charges
    assert not repriced.energy_tiers


def test_one_day_of_a_tariff_whose_weekends_differ_cannot_repeat(tmp_path):
    tariff = {
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.4}]],
        "energyweekdayschedule": [[0] * 16 + [1] * 5 + [0] * 3] * 12,
        "energyweekendschedule": [[0] * 24] * 12,
    }
    (tmp_path / "tariff.json").write_text(json.dumps(tariff))
    sunday = load_scenario(start="2025-06-01", horizon_hours=24, price={"file": tmp_path / "tariff.json"})

    for function in (plan, solve):
        with pytest.raises(InputError, match="price repeats every 168 h"):
            function(sunday, repeat=True)
    assert sunday.currency == "USD"


EXACT_LIMITS = json.loads((MADE_UP / "exact-limits.json").read_text())
"""The best limits of the paper's station under 42 real tariffs, from a branch and bound on its exact costs."""


@pytest.mark.slow
@needs_outside_data
@pytest.mark.parametrize("label", EXACT_LIMITS)
@pytest.mark.full_search
def test_the_search_does_as_well_as_the_exact_limits_of_the_papers_station(tmp_path, label):
    path = OUTSIDE_DATA / "tariffs" / label
    if not path.exists():
        with gzip.open(OUTSIDE_DATA / "tariffs/urdb_commercial.jsonl.gz", "rt") as lines:
            path = tmp_path / "tariff.json"
            path.write_text(next(line for line in lines if label in line and json.loads(line)["label"] == label))
    july = load_scenario("premium", lost_swap_penalty=15, start="2025-07-01", horizon_hours=744, price={"file": path})

    limited = load_scenario(july, power_limit=EXACT_LIMITS[label])
    kept = plan(limited, keep_limits=True)
    course = course_of(BuiltStation.of(limited), repeat=False)
    orders = course.orders(kept.targets[course.step], kept.limits_kw[course.step])
    within_those_limits = play_and_bill(course, [orders], Seeds.of(0).report)[0].costs.mean()

    cost = plan(july).results[0].cost

    print(f"ratio {cost / within_those_limits:.5f}")
    assert cost <= within_those_limits + 0.005 * abs(within_those_limits)
