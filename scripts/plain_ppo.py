"""PPO in plain PyTorch, from `gym.make` to a row in the report. Copy this file, and put your own algorithm in.

    python scripts/plain_ppo.py evswap/Premium-v0 --out logs/plain-ppo
    evswap report logs/plain-ppo

It keeps the rules of the standard tasks, and plays those that have a single discrete action.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import NormalizeReward
from torch import Tensor, nn
from torch.distributions import Categorical

from evswap_baselines import RecordGap, report

NUM_ENVS = 32
ROLLOUT_STEPS = 125
EPOCHS = 6
MINIBATCH_SIZE = 500
GAMMA = 0.995
GAE_LAMBDA = 0.8
CLIP_RANGE = 0.2
LEARNING_RATE = 3e-3


def make_envs(env_id: str, log_dir: Path) -> gym.vector.VectorEnv[Any, Any, Any]:
    """Return the envs of one run. RecordGap lies directly on each, and writes the run's log."""

    def make_env() -> gym.Env[Any, Any]:
        return RecordGap(gym.make(env_id), log_dir=log_dir)

    envs = SyncVectorEnv([make_env] * NUM_ENVS, autoreset_mode=AutoresetMode.SAME_STEP)
    return NormalizeReward(envs, gamma=GAMMA)


def make_network(inputs: int, outputs: int) -> nn.Module:
    """Return a small multilayer perceptron."""
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))


def advantages_of(rewards: Tensor, ends: Tensor, values: Tensor) -> Tensor:
    """Return the generalised advantage estimates. ``values`` has one more step than the others."""
    advantages = torch.zeros_like(rewards)
    later = torch.zeros(NUM_ENVS)
    for step in reversed(range(len(rewards))):
        discount = GAMMA * (1 - ends[step])
        error = rewards[step] + discount * values[step + 1] - values[step]
        later = error + discount * GAE_LAMBDA * later
        advantages[step] = later
    return advantages


def train(env_id: str, seed: int, steps: int, log_dir: Path) -> None:
    """Train one run."""
    torch.manual_seed(seed)
    envs = make_envs(env_id, log_dir)
    if not isinstance(envs.single_action_space, gym.spaces.Discrete):
        raise SystemExit(f"this example needs a single discrete action, and {env_id} has {envs.single_action_space}")
    # With seed + i for env i, runs 0 and 1 would share nearly all their episodes.
    env_seeds = np.random.SeedSequence(seed).generate_state(NUM_ENVS).tolist()
    observations = torch.as_tensor(envs.reset(seed=env_seeds)[0])
    actor = make_network(observations.shape[1], int(envs.single_action_space.n))
    critic = make_network(observations.shape[1], 1)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimizer = torch.optim.Adam(parameters, lr=LEARNING_RATE)
    updates = max(1, steps // (NUM_ENVS * ROLLOUT_STEPS))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1.0, end_factor=0.0, total_iters=updates)

    for _ in range(updates):
        rollout = []
        with torch.no_grad():
            for _ in range(ROLLOUT_STEPS):
                policy = Categorical(logits=actor(observations))
                actions = policy.sample()
                seen, rewards, terminated, _, _ = envs.step(actions.numpy())
                outcome = torch.tensor(rewards, dtype=torch.float32), torch.tensor(terminated, dtype=torch.float32)
                rollout.append((observations, actions, policy.log_prob(actions), *outcome))
                observations = torch.as_tensor(seen)
            states, chosen, old_log_probs, all_rewards, ends = map(torch.stack, zip(*rollout, strict=True))
            values = critic(torch.cat([states, observations[None]])).squeeze(-1)
            advantages = advantages_of(all_rewards, ends, values)
            returns = advantages + values[:-1]
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        samples = [each.flatten(0, 1) for each in (states, chosen, old_log_probs, advantages, returns)]
        for _ in range(EPOCHS):
            for rows in torch.randperm(NUM_ENVS * ROLLOUT_STEPS).split(MINIBATCH_SIZE):
                state, action, old_log_prob, advantage, target = (each[rows] for each in samples)
                ratio = (Categorical(logits=actor(state)).log_prob(action) - old_log_prob).exp()
                clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
                policy_loss = -torch.minimum(ratio * advantage, clipped_ratio * advantage).mean()
                value_loss = (critic(state).squeeze(-1) - target).square().mean()
                optimizer.zero_grad()
                (policy_loss + 0.5 * value_loss).backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimizer.step()
        schedule.step()
    envs.close()


def main() -> None:
    """Train a run for each seed, and print the algorithm's row of the report."""
    parser = argparse.ArgumentParser(description="PPO in plain PyTorch on a standard task.")
    parser.add_argument("env_id", nargs="?", default="evswap/Premium-v0")
    parser.add_argument("--out", type=Path, default=Path("logs/plain-ppo"), help="the algorithm's folder")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--steps", type=int, default=1_000_000)
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # more threads only slow networks this small down

    for seed in arguments.seeds:
        print(f"Training on {arguments.env_id} with seed {seed}", flush=True)
        train(arguments.env_id, seed, arguments.steps, arguments.out / arguments.env_id / f"seed-{seed}")
    for row in report(arguments.out):
        print(
            f"{row.algorithm} on {row.task}: final gap {row.final_gap_percent:.2f}%, "
            f"the rule's {row.rule_gap_percent:.2f}%; {row.note or 'it follows the rules'}"
        )


if __name__ == "__main__":
    main()
