"""`python scripts/freeze_suites.py FOLDER` writes the suites "test" and "shifted" as the generator makes them.

The package's own copies are frozen: they say what those names mean, even if the generator should ever change.
"""

import json
import sys
from pathlib import Path

import numpy as np

from evswap_gym.base import atomic
from evswap_gym.families.family import STREAMS
from evswap_gym.families.generator import Ranges, generate

SHIFTED = {
    "larger": Ranges(batteries=(60, 150)),
    "smaller": Ranges(batteries=(2, 5)),
    "spikier": Ranges(spike_probability=0.15, spike_height=(6, 25), tariff_probability=0),
    "slower": Ranges(mean_hours=(7, 14)),
    "stricter": Ranges(cost=(0.005, 0.04)),
}


def stations(first: int, count: int, stream: int, ranges: Ranges) -> str:
    generated = generate(np.arange(first, first + count), stream, ranges)
    rounded = (
        json.loads(json.dumps(generated.keys(row)), parse_float=lambda text: float(f"{float(text):.4g}"))
        for row in range(count)
    )
    return ",\n".join(json.dumps(keys, separators=(",", ":")) for keys in rounded)


if __name__ == "__main__":
    suites = {
        "test": {"test": stations(0, 200, STREAMS["test"], Ranges())},
        "shifted": {
            name: stations(20 * place, 20, STREAMS["shifted"], SHIFTED[name]) for place, name in enumerate(SHIFTED)
        },
    }
    for suite, groups in suites.items():
        text = ",\n".join(f'"{name}": [\n{rows}\n]' for name, rows in groups.items())
        atomic.write(Path(sys.argv[1]) / f"{suite}.json", f"{{\n{text}\n}}\n")
