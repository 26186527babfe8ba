"""The global random streams that agents and wrappers draw from: Python's, NumPy's and, if it is loaded, torch's."""

import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np


@contextmanager
def seeded_streams(seed: int) -> Iterator[None]:
    """Seed the global streams within the block, and afterwards leave them as they were found."""
    python_seed, numpy_seed, torch_seed = np.random.SeedSequence(seed, spawn_key=(0, 1)).generate_state(3).tolist()
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(python_seed)
        np.random.seed(numpy_seed)
        if torch := sys.modules.get("torch"):
            generators = [torch.default_generator]
            if torch.cuda.is_initialized():
                generators += torch.cuda.default_generators
            for generator in generators:
                restore.callback(generator.set_state, generator.get_state())
                generator.manual_seed(torch_seed)
        yield


def stream_states() -> bytes:
    """Return something that changes whenever Python's or NumPy's global stream is drawn from."""
    return pickle.dumps((random.getstate(), np.random.get_state()))
