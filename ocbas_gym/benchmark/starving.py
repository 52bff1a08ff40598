"""The warning for a policy that selects a design to which it gave nothing after the warm-up."""

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.errors import ScoreWarning, warn
from ocbas_gym.inference.goals.base import membership
from ocbas_gym.support.arrays import Array, Bools

_ROUNDING = 1 + 1e-6
_OFTEN = 0.25  # of the episodes. A rule that looks at the results hardly ever does it
_FEWEST_EPISODES = 20


def starved(batch: Batch, outcome: dict[str, Array]) -> Bools:
    """Return whether each episode spent twice its warm-up, but gave its selection nothing more."""
    settings = batch.settings
    tally = batch.ledger.tally
    if settings.whole_replications:
        had_more = tally.replications > settings.warmup_replications
    else:
        had_more = tally.granted > settings.warmup * _ROUNDING
    if "chosen" in outcome:
        chosen = outcome["chosen"].T
    else:
        choice = outcome["top"].T if "top" in outcome else outcome["selected"][None]
        chosen = membership(choice, settings.problem.size)
    had_room = batch.ledger.grant.spent >= 2 * settings.warmup_time
    has_a_step_for_each = settings.steps >= settings.problem.size
    is_telling = settings.warmup_time > 0 and has_a_step_for_each and not settings.asks
    return np.asarray(is_telling & had_room & chosen.any(axis=0) & ~(chosen & had_more).any(axis=0))


def warn_if_starving(label: str, episodes: Bools, is_sampled: bool) -> None:
    """Warn if too many of the `episodes` are flagged as `starved`."""
    if len(episodes) < _FEWEST_EPISODES or episodes.mean() <= _OFTEN:
        return
    to_sample = (
        "If it was trained by drawing its actions, its mean action may be unlike them: score it "
        "with deterministic=False (--sampled). "
    )
    warn(
        f"{label} starves designs: in over a quarter of the episodes, the design that it chose had "
        f"no time after the warm-up. {'' if is_sampled else to_sample}"
        "A network learns far better under view='contenders' and action='design'.",
        ScoreWarning,
    )
