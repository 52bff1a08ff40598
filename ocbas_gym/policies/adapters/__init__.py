"""Users' own agents and Stable-Baselines3 models, as policies."""
