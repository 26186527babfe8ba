import pytest
import torch

torch.set_num_threads(1)


@pytest.fixture
def briefly():
    """Arguments with which ``train`` finishes in a moment."""
    return {"steps": 2048, "hyperparameters": {"n_envs": 16, "n_steps": 16, "batch_size": 128}}
