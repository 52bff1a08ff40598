"""Early warnings that a budget is too small for the number of designs."""

from collections.abc import Sequence
from typing import Any

from ocbas_gym.errors import InputError, SimulatorWarning, warn
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.space.factors import factors_of
from ocbas_gym.support.display.text import counted

_WORTH_A_SURFACE = 20  # designs
FIRST_RUNS = 3  # whose median time stands for all, since the first may also have loaded the model
AMONG_TRIED_HINT = (
    "give among='tried' (--among tried), for a confidence among the designs that the search tries."
)


def warn_if_no_confidence(allowed: int, runs: float) -> None:
    """Warn if so many `runs` cannot cover the `allowed` designs, as a confidence needs."""
    if runs < ENOUGH * allowed:
        warn(
            f"A confidence covers every design, and {allowed:,} designs need two runs each. The "
            f"budget covers about {counted(runs, 'run')}, so it is spent on a search, and no "
            f"confidence will be reached. Give a larger budget, or {AMONG_TRIED_HINT}",
            SimulatorWarning,
        )


def warn_if_thin(designs: Sequence[Any], names: Sequence[str], allowed: int, runs: float) -> None:
    """Suggest factors, if so many `runs` cannot give the `allowed` designs two each."""
    if runs >= ENOUGH * allowed or allowed < _WORTH_A_SURFACE:
        return
    try:
        factors = factors_of(designs, names)
    except InputError:
        return
    warn(
        f"The budget covers about {counted(runs, 'run')}, but {allowed:,} designs need two each. "
        "Many will get too few runs. Give factors=True (--factors) to learn from their "
        f"settings ({', '.join(factors.names):.200}), which needs far fewer runs. Or give "
        "factors=False (--no-factors) to go on without.",
        SimulatorWarning,
    )
