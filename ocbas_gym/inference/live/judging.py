"""The verdict of a live study. The runs decide every claim, and a model only ranks the designs."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ocbas_gym.inference.beliefs.partners import Differences
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.goals.limited import FAILS, MEETS, UNDECIDED
from ocbas_gym.inference.goals.table import by_threats
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results
from ocbas_gym.support.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    from ocbas_gym.inference.surface.surrogate import Surrogate


def verdict_of(results: Results, seed: int, chosen: Ints | None = None) -> Verdict:
    """Judge the results. `chosen` is for a procedure or an agent that makes its own choice."""
    if not (results.factors or results.among_tried):
        return OwnRuns(results).verdict(seed, chosen)
    surrogate = _surrogate(results)
    if surrogate is None or (surrogate.goes_by_own_runs and chosen is None):
        verdict = _among_those_that_ran(results, seed, chosen)
        has_more = results.is_open_ended and not results.search_data().is_exhausted
        is_searching = results.among_tried and (results.untried.any() or has_more)
        return verdict._replace(confident=verdict.confident and not is_searching)

    from ocbas_gym.inference.surface.predictions import predictions_of
    from ocbas_gym.inference.surface.stopping import search_is_over  # these load SciPy

    verdict = _among_those_that_ran(results, seed, chosen)
    if verdict.confident and results.among_tried:
        verdict = verdict._replace(confident=search_is_over(surrogate, results.rows.design))
    if chosen is not None or not verdict.confident:
        candidates = results.registry.keys(np.flatnonzero(verdict.candidates))
        choice = (
            results.registry.indices(surrogate.final_choice(candidates))
            if chosen is None
            else chosen
        )
        if not np.array_equal(choice, verdict.chosen):
            verdict = _among_those_that_ran(results, seed, choice)
        verdict = verdict._replace(confident=False, differences=None)
    modelled, distances = predictions_of(surrogate, ~results.excluded, ranks=not verdict.confident)
    others = verdict.others
    if modelled.ranks:
        others = others[np.lexsort((distances[others], results.successes[others] == 0))]
    return verdict._replace(order=np.append(verdict.chosen, others), modelled=modelled)


def _surrogate(results: Results) -> "Surrogate | None":
    """Fit the model afresh, so that a verdict depends on the log alone."""
    if not (results.factors and (data := results.search_data()).are_enough):
        return None
    from ocbas_gym.inference.surface.surrogate import Surrogate

    return Surrogate(by_threats(results.question.goal), data, results.model)


def _judged_designs(results: Results, chosen: Ints | None) -> Ints:
    """Return the designs whose own runs can say something, and at least as many as a goal needs."""
    is_judged = (results.replications >= ENOUGH) | (results.failures > 0)
    fewest = results.question.top + 1
    if np.count_nonzero(is_judged & results.usable) < fewest:
        is_judged[np.lexsort((-results.replications, ~results.usable))[:fewest]] = True
        is_judged |= results.replications > 0
    if chosen is not None:
        is_judged[chosen] = True
    if results.outsider is not None:
        is_judged[results.outsider] = False
    return np.flatnonzero(is_judged)


def _among_those_that_ran(results: Results, seed: int, chosen: Ints | None) -> Verdict:
    """Judge the designs that have enough runs, and leave every other one a candidate.

    The exception is a design that never ran, in a study that is only about those that did.
    """
    size = len(results.busy)
    designs = _judged_designs(results, chosen)
    places = None if chosen is None else np.searchsorted(designs, chosen)
    is_left_out = ~np.isin(np.arange(size), designs)
    in_the_claim = results.usable & ~(results.untried & results.among_tried)
    is_open = is_left_out & in_the_claim
    covers_all = not (is_open.any() or (results.is_open_ended and not results.among_tried))
    inner = OwnRuns(results, designs).verdict(seed, places, needs_pcs=covers_all)

    def placed(values: Array, otherwise: Array | float | bool) -> Array:
        full = np.array(np.broadcast_to(otherwise, (*values.shape[:-1], size)), values.dtype)
        full[..., designs] = values
        return full

    rest = np.flatnonzero(is_left_out)
    rest = rest[np.lexsort((results.excluded[rest], results.untried[rest]))]
    first = len(results.question.goal.objectives)
    limits = [output.highest_cost for output in results.question.goal.outputs[first:]]
    excess = results.known_costs[first:] - np.reshape(limits, (-1, 1))
    by_known_values = np.select([excess > 0, excess <= 0], [FAILS, MEETS], UNDECIDED)
    differences = inner.differences and Differences(
        placed(inner.differences.mean, np.nan),
        placed(inner.differences.margin, np.nan),
        inner.differences.saving,
    )
    verdict = inner._replace(
        order=np.append(designs[inner.order], rest),
        candidates=placed(inner.candidates, True) & (in_the_claim | ~is_left_out),
        flat=placed(inner.flat, False),
        feasible=placed(inner.feasible, False),
        differences=differences,
        compared={name: placed(each, np.nan) for name, each in inner.compared.items()},
        untried=results.untried,
    )
    if inner.undecided is not None:
        undecided = placed(inner.undecided, is_open)
        verdict = verdict._replace(undecided=undecided | (verdict.is_chosen & is_open.any()))
    if inner.standing is not None:
        verdict = verdict._replace(standing=placed(inner.standing, by_known_values))
    if inner.surely_feasible is not None:
        verdict = verdict._replace(surely_feasible=designs[inner.surely_feasible])
    if covers_all:
        return verdict
    unknown = dict.fromkeys(("pcs", "possible_loss", "further_budget", "expected_loss"), math.nan)
    return verdict._replace(confident=False, withheld=None, **unknown)  # type: ignore[arg-type]


def estimated_costs(results: Results, verdict: Verdict) -> Floats:
    """Return the costs [output, design] by which such a verdict chooses. They are infinite for a
    design that could not be chosen."""
    if verdict.untried is None:
        return OwnRuns(results).snapshot().belief.mean[..., 0]
    costs = np.full(results.known_costs.shape, np.inf)
    if verdict.is_by_predictions and (surrogate := _surrogate(results)):
        belief = surrogate.belief(surrogate.data.usable)
        costs[:, results.registry.indices(belief.designs)] = belief.costs(belief.mean)[..., 0]
    else:
        costs[:, results.tried] = OwnRuns(results, results.tried).snapshot().belief.mean[..., 0]
    return costs


def objection_with(results: Results, costs: Floats, verdict: Verdict) -> int | None:
    """Return a design that would overturn the verdict, if the rows had had these `costs`."""
    twin = results.copy()
    twin.judge_by(costs)
    return results.question.goal.objection(estimated_costs(twin, verdict), verdict.chosen)
