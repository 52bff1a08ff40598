"""A sampler from outside the package. docs/guides/extending.md shows it."""

import numpy as np

from ocbas_gym.policies import Sampler


class LowerBound(Sampler):
    """Runs the leader and the rival with the lowest confidence bound, whichever has run less."""

    def propose(self, study, pending, n):
        seen = study.costs()
        counts = seen.replications + pending.of(np.arange(study.size))
        counts[~study.allowed] = np.inf
        if counts.min() < max(3, np.sqrt(seen.replications.sum())):
            return [counts.argmin()]
        if (seen.replications[study.allowed] < 2).any():
            return []  # wait for results
        means = np.where(study.allowed, seen.means, np.inf)
        bounds = means - 3 * np.sqrt(np.nan_to_num(seen.variances) / counts)
        leader = means.argmin()
        bounds[leader] = np.inf
        return [min(leader, bounds.argmin(), key=lambda design: counts[design])]
