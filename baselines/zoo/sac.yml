# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: shares, reward: informed}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 6000000
  buffer_size: 1000000
  learning_starts: 50000
  batch_size: 2048
  train_freq: 4
  gradient_steps: 1
  gamma: 0.95
  n_steps: 3
  tau: 0.02
  ent_coef: 0.02
  learning_rate: lin_0.0007
  policy_kwargs: "dict(net_arch=[64, 64])"
