# RL Baselines3 Zoo settings. docs/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: shares, reward: informed}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 3000000
  buffer_size: 1000000
  learning_starts: 50000
  batch_size: 1024
  train_freq: 4
  gradient_steps: 1
  gamma: 0.7
  tau: 0.02
  ent_coef: 0.005
  learning_rate: lin_0.002
  policy_kwargs: "dict(net_arch=[64, 64])"
