# PPO hyperparameters for RL Baselines3 Zoo. docs/training.md has the command.
EVSwap-v0:
  policy: MlpPolicy
  n_timesteps: !!float 1e6
  n_envs: 16
  env_wrapper: evswap_agents.ShapedEnv
  callback: evswap_agents.GapCallback
  n_steps: 480  # whole episodes, as the Zoo's copies all start at time 0
  batch_size: 960
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.65
  ent_coef: 0.02
  learning_rate: lin_5e-3
  policy_kwargs: "dict(net_arch=[64, 64], activation_fn=nn.ReLU)"

# For the standard tasks, under their rules: none of our shaping. docs/benchmarking.md has the command, which adds the log.
default:
  policy: MlpPolicy
  n_timesteps: !!float 1e6
  n_envs: 32
  normalize: true
  n_steps: 128
  batch_size: 512
  n_epochs: 6
  gamma: 0.995
  gae_lambda: 0.8
  learning_rate: lin_1e-3
