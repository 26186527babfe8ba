"""`python scripts/publish_leaderboard.py FOLDER` copies a finished benchmark's report into docs/leaderboard,
and its PPO agents of seed 0 into the package. Seed 0 is fixed beforehand, so they are not the best of five.
"""

import csv
import io
import json
import sys
import zipfile
from pathlib import Path

from evswap_agents.loading import PRETRAINED
from evswap_agents.runs import PROGRESS_MEMBER
from evswap_gym.base import atomic

DOCS = Path(__file__).parent.parent / "docs" / "leaderboard"


def weights_only(model: Path) -> bytes:
    """What `load_agent` reads, without the optimiser, the pickles or the machine's description."""
    packed = io.BytesIO()
    with zipfile.ZipFile(model) as source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as target:
        data = json.loads(source.read("data"))
        parts = ("policy_class", "policy_kwargs", "observation_space", "action_space")
        described = {part: {key: data[part][key] for key in data[part] if key != ":serialized:"} for part in parts}
        target.writestr("data", json.dumps(described))
        for member in ("policy.pth", PROGRESS_MEMBER):
            target.writestr(member, source.read(member))
    return packed.getvalue()


def publish(folder: Path) -> None:
    for name in ("leaderboard.md", "results.csv", "curves.png"):
        atomic.write(DOCS / name, (folder / name).read_bytes())
    for row in csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()):
        if (row["algo"], row["seed"]) == ("ppo", "0"):
            atomic.write(
                PRETRAINED / f"{row['scenario']}.zip", weights_only(folder / "jobs" / row["job"] / "model.zip")
            )


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
