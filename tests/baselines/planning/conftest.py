import pytest

from evswap_baselines.planning import outcomes
from evswap_baselines.planning.search import searching


@pytest.fixture(autouse=True)
def _fewer_episodes(request, monkeypatch):
    """Search and report on a tenth of the cars, except in the tests of how good a table is."""
    if not request.node.get_closest_marker("full_search"):
        monkeypatch.setattr(searching, "_CARS_IN_A_TRIAL", 10_000)
        monkeypatch.setattr(searching, "_CARS_AN_HOUR", 300)
        monkeypatch.setattr(outcomes, "_CARS_IN_ALL", 100_000)
