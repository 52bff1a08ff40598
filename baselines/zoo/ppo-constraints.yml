# ppo.yml under a constraint, with the dense reward. It needs a longer horizon: at a gamma of 0.95,
# PPO learns to chase quick gains, and ends below the untrained view.
# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs:
    {view: contenders, action: design, reward: dense, objective: first, constraints: [second <= 0.05]}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 2000000
  n_steps: 64
  batch_size: 4096
  n_epochs: 2
  gamma: 0.99
  gae_lambda: 0.95
  learning_rate: lin_0.002
