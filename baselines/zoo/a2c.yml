# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: design, reward: informed}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 4000000
  n_steps: 16
  gamma: 0.9
  gae_lambda: 0.9
  normalize_advantage: true
  use_rms_prop: false
  learning_rate: lin_0.003
