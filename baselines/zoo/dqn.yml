# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: design, reward: informed}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 4000000
  buffer_size: 1000000
  learning_starts: 50000
  batch_size: 2048
  train_freq: 4
  gradient_steps: 1
  target_update_interval: 20000
  gamma: 0.7
  exploration_fraction: 0.3
  exploration_final_eps: 0.3
  learning_rate: lin_0.002
