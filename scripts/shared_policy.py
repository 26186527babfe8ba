"""One policy for all the stations of a network, trained by TorchRL's PPO: `python scripts/shared_policy.py [STEPS]`.

It needs the extra "recipes".
"""

import sys

import torch
from tensordict.nn import TensorDictModule
from torch.distributions import Categorical
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import evswap_gym
from evswap_baselines import Team, evaluate

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 48_000
BATCH_STEPS = 960
REWARD_SCALE = 20
OBSERVATION, LOGITS, VALUE = ("stations", "observation"), ("stations", "logits"), ("stations", "value")

torch.set_num_threads(1)
torch.manual_seed(0)

# One policy needs the same action space at every station.
stations = evswap_gym.parallel_env("network-3", reward="own", uniform_actions=True)
env = PettingZooWrapper(stations, group_map={"stations": stations.possible_agents}, seed=0)
(entries,) = stations.observation_space(stations.possible_agents[0]).shape
choices = int(stations.action_space(stations.possible_agents[0]).n)

network = MLP(entries, choices, num_cells=[64, 64])
logits = TensorDictModule(network, [OBSERVATION], [LOGITS])
actor = ProbabilisticActor(logits, [LOGITS], [env.action_key], distribution_class=Categorical, return_log_prob=True)
critic = TensorDictModule(MLP(entries, 1, num_cells=[64, 64]), [OBSERVATION], [VALUE])
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
ends = {"done": ("stations", "done"), "terminated": ("stations", "terminated")}
loss.set_keys(reward=env.reward_key, action=env.action_key, value=VALUE, **ends)
loss.make_value_estimator(gamma=0.98, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), lr=3e-3)

for batch in Collector(env, actor, frames_per_batch=BATCH_STEPS, total_frames=STEPS):
    batch["next", "stations", "reward"] /= REWARD_SCALE
    with torch.no_grad():
        loss.value_estimator(batch)
    for _ in range(16):
        losses = loss(batch[torch.randint(BATCH_STEPS, (BATCH_STEPS // 4,))])
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()

team = Team(lambda observation: network(torch.as_tensor(observation)).argmax(-1))
score = evaluate(team, "network-3")
print(f"{score.bound_gap_percent:.1f}% above the bound")
