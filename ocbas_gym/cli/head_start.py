"""On an empty kernel cache, a second process compiles the rules while this one compiles the step.

The compiler holds the GIL, so a thread would not help. The two share nothing but the cache: if the
second is late or fails, this one compiles what it lacks, as it would have anyway.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from ocbas_gym.engine.kernels import patience
from ocbas_gym.engine.kernels.cache_folder import cache_folder, has_code_of
from ocbas_gym.observation.columns import plain_width
from ocbas_gym.policies.rules.baselines import OCBAS
from ocbas_gym.policies.rules.theorem2 import theorem2
from ocbas_gym.system.capacity import cores


@contextlib.contextmanager
def rules_compiled_meanwhile(workers: int | None) -> Iterator[None]:
    """Not for use beside a user's simulator, which may be timed by the clock."""
    uncached = patience.mode == "auto" and cache_folder() and not has_code_of(theorem2)
    with contextlib.ExitStack() as stack:
        if uncached and workers != 1 and cores() > 1:
            with contextlib.suppress(OSError):
                second = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env=os.environ | {"OCBAS_COMPILE": "always"},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.callback(second.wait)
                stack.callback(second.kill)
        yield


if __name__ == "__main__":
    OCBAS().predict(np.ones(plain_width(designs=2)))  # the values do not matter
