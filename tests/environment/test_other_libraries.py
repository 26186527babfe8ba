"""What other libraries and terminals expect of us, checked without installing them."""

import os
import subprocess
import sys
import tomllib

import gymnasium as gym
import pytest

import evswap_gym
from processes import run_python

ENV_IDS = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith(evswap_gym.__name__)]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_torchrl_finds_pythons_usual_error_for_its_frameskip(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_skrl_finds_a_gymnasium_class_among_the_direct_bases(env_id):
    envs = gym.make_vec(env_id, 2)

    assert gym.vector.VectorEnv in type(envs).__bases__


def test_with_numbas_compiler_switched_off_the_cause_is_named():
    script = "import gymnasium; gymnasium.make('evswap_gym:EVSwap-v0').reset()"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}

    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)

    assert "NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_lines_to_paste_keep_their_letters_in_any_terminal(tmp_path):
    rows = [f"2025-07-01 {hour:02}:00,50,{area}" for area in ("Łódź", "Kraków") for hour in range(24)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,PLN/MWh,area", *rows]), encoding="utf-8")
    command = ["-m", "evswap_cli", "inspect", "prices", "prices.csv", "--where", "area=Łódź"]
    western_terminal = os.environ | {"PYTHONIOENCODING": "cp1252"}

    printed = run_python(*command, cwd=tmp_path, env=western_terminal, encoding="cp1252")

    pasted = tomllib.loads(printed.partition("in this folder:")[2])
    assert pasted["price"]["where"] == {"area": "Łódź"}
