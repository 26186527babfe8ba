"""What other libraries expect of an env, checked without installing them."""

import os
import subprocess
import sys
import tomllib

import gymnasium as gym
import pytest

import evswap_gym

ENV_IDS = [name for name in gym.registry if str(gym.registry[name].entry_point).startswith(evswap_gym.__name__)]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_torchrl_finds_pythons_usual_error_for_its_frameskip(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_skrl_finds_a_gymnasium_class_among_the_direct_bases(env_id):
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id, 2)).__bases__


def test_without_the_compiler_the_cause_is_named():
    script = "import gymnasium; gymnasium.make('evswap_gym:EVSwap-v0').reset()"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert "NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_lines_to_paste_keep_their_letters_in_any_terminal(tmp_path):
    rows = [f"2025-07-01 {hour:02}:00,50,{area}" for area in ("Łódź", "Kraków") for hour in range(24)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,PLN/MWh,area", *rows]), encoding="utf-8")
    command = [sys.executable, "-m", "evswap_cli", "inspect", "prices", "prices.csv", "--where", "area=Łódź"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, encoding="cp1252")
    assert tomllib.loads(printed.partition("in this folder:")[2])["price"]["where"] == {"area": "Łódź"}
