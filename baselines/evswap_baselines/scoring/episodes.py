"""The mean of seeded episodes, and the episodes of a built-in policy."""

from dataclasses import dataclass

from evswap_baselines.playing.batches import play_in_one_simulator
from evswap_baselines.playing.recording import Episodes
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.running.progress import bar
from evswap_baselines.scoring.estimates import half_width
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.simulator import spawn_generators

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Estimate:
    """A sample mean.

    Attributes:
        mean: The mean over the episodes.
        half_width: Half the width of its 95% confidence interval.
        episodes: The number of episodes.
    """

    mean: float
    half_width: float
    episodes: int

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Estimate the mean of independent samples.

        Args:
            samples: Two or more numbers.

        Returns:
            The estimate, with an interval from Student's t distribution.
        """
        return cls(float(samples.mean()), half_width(samples), len(samples))


def check_sampling(episodes: int | None, seed: int) -> None:
    """Raise ``InputError`` for a number of episodes or a seed that is out of range."""
    if episodes is not None and not 2 <= episodes <= MAX_EPISODES:
        raise InputError(f"episodes must lie between 2 and {MAX_EPISODES:,}, not {episodes}")
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")


def play_built_in(policy: Policy, episodes: int, seed: int) -> Episodes:
    """Play a built-in policy on its own station, which may have a timetable that no scenario describes."""
    task = station_task(policy.station, policy.action_mode)
    generators = spawn_generators(seed, episodes)
    with bar("Simulating") as update:
        return play_in_one_simulator(task, lambda rows: policy.predict(rows)[0], generators, report=update)
