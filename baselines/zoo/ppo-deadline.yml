# ppo.yml on shares, with a fifth of the budget as the deadline. It needs a long horizon: the lower
# gamma is, the more of the budget PPO has left unspent at the deadline.
# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Train-v0:
  env_kwargs: {view: contenders, action: shares, reward: informed, deadline: 200}
  policy: MlpPolicy
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_envs: 256
  n_timesteps: 4000000
  n_steps: 64
  batch_size: 2048
  n_epochs: 2
  gamma: 1.0
  gae_lambda: 0.95
  learning_rate: lin_0.002
