# ppo.yml for a Pareto set, with the dense reward. It needs shares: many designs are in doubt at
# once, and a whole step for one of them wastes time.
# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs:
    {view: contenders, action: shares, reward: dense, objective: [first, second], tolerance: 0.05}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 2000000
  n_steps: 64
  batch_size: 4096
  n_epochs: 2
  gamma: 0.95
  gae_lambda: 0.9
  learning_rate: lin_0.002
