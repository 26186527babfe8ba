"""The names, parameters, flags and JSON keys that the manual, the API reference and --help show are still there."""

import json
import shutil
from pathlib import Path

import pytest

from release import observed

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned.json").read_text())


def assert_takes_the_same_calls(name, released, present):
    """Each of the two lists has a name, a kind and a default for each parameter.

    A parameter may be added if it has a default, and a default may become None, to be worked out.
    """
    added = {parameter: (kind, default) for parameter, kind, default in present}
    for place, (parameter, released_kind, released_default) in enumerate(released):
        kind, default = added.pop(parameter)
        assert kind == released_kind, name
        if "POSITIONAL" in kind:
            assert present[place][0] == parameter, name
        if released_default is not None:
            assert default in (released_default, "None"), name
    for kind, default in added.values():
        assert default is not None or kind.startswith("VAR"), name


def test_documented_names_take_the_same_calls():
    present = observed.surface()

    assert sorted(set(PINNED["calls"]) - set(present)) == []
    for name, released in PINNED["calls"].items():
        if released:
            assert_takes_the_same_calls(name, released, present[name])


def test_every_command_and_flag_is_still_there():
    assert sorted(set(PINNED["flags"]) - observed.flags()) == []


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("command", PINNED["json"])
def test_every_documented_json_key_is_still_there(evswap, tmp_path, command):
    shutil.copytree(HERE / "station", tmp_path, dirs_exist_ok=True)
    shutil.copytree(HERE / "market", tmp_path / "market")
    shutil.copytree(HERE / "logs", tmp_path / "logs")
    shutil.copy(HERE / "format-3-run/network.json", tmp_path)

    printed = evswap(*command.split(), "--json").json

    assert sorted(set(PINNED["json"][command]) - observed.json_keys(printed)) == []
