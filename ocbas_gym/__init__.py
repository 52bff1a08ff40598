"""Gymnasium environments, baselines and tools for simulation budget allocation.

Importing this package registers the environment ids. Everything else loads on first use.
"""

import lazy_loader

from ocbas_gym.env.catalogue import register_all

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("policies", "problems", "theory")]

register_all()
