"""What a fork of a family's episode believes, given the family's training instances."""

import functools
from typing import Any

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.env.training_sample import priors_of, training_settings
from ocbas_gym.errors import InputError
from ocbas_gym.inference.family.costs import Seen
from ocbas_gym.inference.family.priors import Priors
from ocbas_gym.inference.family.sample import Compression
from ocbas_gym.problems.families.base import BaseFamily
from ocbas_gym.problems.imagined import ForkBelief
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.threads import on_one_thread


def priors_for(batch: Batch, prior: Any) -> Priors | None:
    """Interpret the `prior` option of `fork`."""
    settings = batch.settings
    (output, *others) = settings.question.goal.outputs
    if prior is False:
        return None
    if prior is None:
        has_one = isinstance(settings.problem, BaseFamily) and settings.has_truth and not others
        return priors_of(settings) if has_one else None
    if others:
        raise InputError("A prior is for one output, and this goal reads several.")
    goal = {"objective": settings.further["objective"]} if "objective" in settings.further else {}
    trained = training_settings(prior, goal)
    theirs = trained.problem.names, trained.question.goal.outputs[0].sign
    if theirs != (settings.problem.names, output.sign):
        raise InputError("The prior must be a family with this problem's designs and its maximize.")
    return priors_of(trained)


@on_one_thread
def belief_under(priors: Priors, batch: Batch) -> ForkBelief:
    """The true means are those of a training instance, or a draw from the Gaussian prior.

    Each kind has the posterior probability that the results give it. So forks replay instances
    where a family's instances have close neighbours, and are new ones elsewhere.
    """
    from scipy.special import expit, logsumexp

    seated = batch.ledger.running.design[:, 0]
    slots = seated.argsort()
    counts, means, variances, times, granted = (
        np.nan_to_num(each[None, slots].astype(np.float64)) for each in batch.statistics(0)
    )
    seen = Seen(counts, batch.ledger.sign * means, np.sqrt(variances))
    by_instance = priors.instances.log_likelihoods(seen)[0]
    is_an_instance = expit(logsumexp(by_instance) - priors.gaussian.log_likelihood(seen))
    chances = priors.instances.chances(seen)[0]
    posterior = priors.gaussian.posterior(seen)
    covariance = posterior.root[0] @ posterior.root[0].T + np.diag(posterior.own[0])
    sizes, directions = np.linalg.eigh(covariance)
    draw = functools.partial(
        _drawn_costs,
        priors.transform,
        (is_an_instance * chances).cumsum(),
        priors.instances.values[:, seated],
        posterior.mean[0, seated],
        (directions * np.sqrt(np.maximum(sizes, 0)))[seated],
    )

    def averaged(of_instances: Floats, of_the_gaussian: Floats) -> Floats:
        return is_an_instance * chances @ of_instances + (1 - is_an_instance) * of_the_gaussian[0]

    noise = averaged(priors.instances.noise, priors.gaussian.noise(seen))
    likely = priors.transform.inverse(averaged(priors.instances.values, posterior.mean))
    std = np.sqrt(noise) / priors.transform.slope(likely)
    budget = batch.ledger.budget
    running = np.maximum(granted - counts * times, 0)
    runs = priors.times.next_runs(counts, times / budget, running / budget)
    mean_time = np.where(counts > 0, times, budget * np.exp(runs.log_mean + runs.log_std**2 / 2))
    next_time = np.where(running > 0, running + budget * runs.remaining(0.5), mean_time)
    finished = batch.ledger.tally.replications[:, 0].copy()
    exact = np.zeros(1, bool)
    return ForkBelief(
        draw, std[None, seated], exact, mean_time[0, seated], finished, next_time[0, seated]
    )


def _drawn_costs(
    transform: Compression,
    cumulative: Floats,
    instances: Floats,
    mean: Floats,
    root: Floats,
    normals: Floats,
) -> Floats:
    """The first normal picks an instance, if any. It also scales the least direction of `root`."""
    from scipy.special import ndtr

    picks = np.searchsorted(cumulative, ndtr(normals[0, 0]))
    of_the_gaussian = mean[:, None] + root @ normals[0]
    replayed = instances[np.minimum(picks, len(instances) - 1)].T
    return transform.inverse(np.where(picks < len(instances), replayed, of_the_gaussian))[None]
