"""Allocation policies. Each has Stable-Baselines3's `predict`, and sees only the observation."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
