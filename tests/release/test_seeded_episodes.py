"""A seed gives the episodes that it gave in the releases, which wrote pinned.json."""

import json
from pathlib import Path

import pytest

from release import family_episodes, network_episodes, observed
from stations import CHARGING_KINDS

PINNED = json.loads(Path(__file__).with_name("pinned.json").read_text())


@pytest.mark.parametrize("mode", observed.MODES)
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_a_seed_gives_the_same_episodes(kind, mode):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    pinned = PINNED["episodes"][f"{kind} {mode}"]

    found = observed.episodes(kind, mode)

    assert found["events"] == pinned["events"]
    assert found["returns"] == pytest.approx(pinned["returns"], rel=1e-12)
    assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-6)


@pytest.mark.parametrize("case", family_episodes.EPISODE_CASES)
def test_a_seed_gives_the_same_episodes_of_a_family_or_an_extended_station(case):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    for env_class, found in family_episodes.episodes(case).items():
        pinned = PINNED["episodes"][case][env_class]

        assert found["events"] == pinned["events"], env_class
        assert found["return"] == pytest.approx(pinned["return"], rel=1e-6), env_class
        assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-4), env_class


@pytest.mark.parametrize("case", network_episodes.EPISODE_CASES)
def test_a_seed_gives_the_same_episodes_of_a_network(case):
    """Events are equal to the bit. Sums leave room for rounding, which also moves the search for the bound a little."""
    for env_class, found in network_episodes.episodes(case).items():
        pinned = PINNED["episodes"][case][env_class]
        tolerance = 1e-2 if env_class == "regrets" else 1e-6

        assert found["events"] == pinned["events"], env_class
        assert found["return"] == pytest.approx(pinned["return"], rel=tolerance), env_class
        assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-3), env_class
