"""When a search may end, and the selection among the designs that it has tried may begin.

This is a judgement of where further runs are best spent. No claim rests on it.
"""

from dataclasses import replace

import numpy as np

from ocbas_gym.inference.surface.surrogate import Surrogate
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.threads import on_one_thread

PATIENCE = 150  # runs for each factor, in which no better design may have appeared
_LONG_PATIENCE = 1_000  # the same, while the model still sees promise in an untried design
_BETTER = 0.5  # of the tolerance
_UNPROMISING = 2.0  # standard errors from being better by the tolerance


@on_one_thread
def search_is_over(surrogate: Surrogate, run_designs: Ints) -> bool:
    """Return whether better designs have stopped appearing. `run_designs` has each run's index."""
    data = surrogate.data
    if data.space.allows(data.tried).sum() == data.space.size:
        return True
    if data.space.beyond(data.tried).size:
        return False
    if len(run_designs) < 2 * PATIENCE * data.space.factors:
        return False
    rivals = surrogate.rivals
    is_untried = ~np.isin(rivals.designs, data.tried)
    sees_promise = surrogate.is_blank or (rivals.evidence[is_untried] < _UNPROMISING**2 / 2).any()
    patience = (_LONG_PATIENCE if sees_promise else PATIENCE) * data.space.factors
    earlier = run_designs[: max(len(run_designs) - patience, 0)]
    belief = surrogate.belief(np.append(surrogate.chosen, rivals.designs))
    is_early = np.isin(belief.designs, np.intersect1d(data.registry.keys(earlier), data.usable))
    if not is_early.any():
        return False
    costs = belief.costs(belief.mean)
    goal = surrogate.goal
    early_answer = goal.includes(np.where(is_early[:, None], costs, np.inf))
    tolerances = {output.name: _BETTER * output.tolerance for output in goal.outputs}
    return not replace(goal, tolerance=tolerances).is_wrong(costs, early_answer).item()  # type: ignore[arg-type]
