"""Bootstrap intervals for medians."""

from collections.abc import Sequence

import numpy as np

from evswap_gym.base.arrays import Floats

_RESAMPLES = 10_000
_DRAWS_AT_ONCE = 5_000_000


def _resampled_medians(values: Floats, generator: np.random.Generator) -> Floats:
    at_once = max(1, _DRAWS_AT_ONCE // len(values))
    sizes = np.diff([*range(0, _RESAMPLES, at_once), _RESAMPLES])
    return np.concatenate([np.median(generator.choice(values, (size, len(values))), axis=1) for size in sizes])


def median_interval(groups: Sequence[Floats]) -> tuple[float, float, float]:
    """Return the mean of the groups' medians, and its 95% percentile interval from resampling within each group."""
    generator = np.random.default_rng(0)
    resampled = [_resampled_medians(group, generator) for group in groups]
    low, high = np.quantile(np.mean(resampled, axis=0), [0.025, 0.975])
    return float(np.mean([np.median(group) for group in groups])), float(low), float(high)
