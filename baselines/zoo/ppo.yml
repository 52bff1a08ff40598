# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: design, reward: informed}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 4000000
  n_steps: 32
  batch_size: 2048
  n_epochs: 2
  gamma: 0.9
  gae_lambda: 0.9
  learning_rate: lin_0.002
