"""Every name, parameter, command and flag of each release is still there. The pinned files come from those releases."""

import json
from pathlib import Path

import pytest

from cases import named_cases
from release import observed

HERE = Path(__file__).parent
each_release = named_cases(
    "pinned_file", {"0.1.0": "pinned.json", "0.2.0": "pinned_0_2.json", "0.3.0": "pinned_0_3.json"}
)


@pytest.fixture
def pinned(pinned_file):
    return json.loads((HERE / pinned_file).read_text())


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


@each_release
def test_public_names_take_the_same_calls(pinned):
    present = observed.surface()

    assert sorted(set(pinned["surface"]) - set(present)) == []
    for name, released in pinned["surface"].items():
        assert_takes_the_same_calls(name, released, present[name])


@each_release
def test_every_command_and_flag_is_still_there(pinned):
    assert sorted(set(pinned["flags"]) - observed.flags()) == []
