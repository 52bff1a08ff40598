# Stock PPO on each recorded family, under the table view, at one budget from the track's middle.
# RL Baselines3 Zoo settings. docs/guides/training.md has the command.
OCBAS-Learners-v0: &recorded
  env_kwargs: {view: table, answer: agent, action: design, reward: guided, budget: 0.1}
  policy: MultiInputPolicy
  policy_kwargs: "dict(net_arch={'pi': [128, 128], 'vf': [32]})"
  normalize: "dict(norm_obs=True, norm_obs_keys=['factors', 'episode'], norm_reward=True)"
  n_envs: 256
  n_timesteps: 1200000
  n_steps: 16
  batch_size: 512
  n_epochs: 3
  gamma: 0.3
  gae_lambda: 0.5
  ent_coef: 0.1
  learning_rate: lin_0.002
OCBAS-Tuning-v0:
  <<: *recorded
  n_timesteps: 600000
