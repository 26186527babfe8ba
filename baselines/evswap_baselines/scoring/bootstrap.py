"""Bootstrap intervals for medians."""

from collections.abc import Sequence

import numpy as np

from evswap_gym.base.arrays import Floats

_RESAMPLES = 10_000
_DRAWS_AT_ONCE = 5_000_000


def median_interval(groups: Sequence[Floats]) -> tuple[float, float, float]:
    """Return the mean of the groups' medians, and its 95% percentile interval from resampling within each group."""
    from scipy.stats import bootstrap  # takes half a second, and few commands need it

    def mean_of_medians(*samples: Floats, axis: int = -1) -> Floats:
        return np.asarray(np.mean([np.median(sample, axis) for sample in samples], axis=0))

    samples = [np.resize(group, max(len(group), 2)) for group in groups]  # SciPy refuses a sample of one
    batch = max(1, _DRAWS_AT_ONCE // sum(map(len, samples)))
    found = bootstrap(samples, mean_of_medians, n_resamples=_RESAMPLES, batch=batch, method="percentile", rng=0)
    return float(mean_of_medians(*groups)), float(found.confidence_interval.low), float(found.confidence_interval.high)
