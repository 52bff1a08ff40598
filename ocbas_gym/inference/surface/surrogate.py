"""The answer that the models point to, and the designs that threaten it.

There may be a million designs or more, so threats are sought in a sample and by local search.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.threats import ThreatTotals
from ocbas_gym.inference.models.base import Focus, Model
from ocbas_gym.inference.models.gaussian_process import GaussianProcess
from ocbas_gym.inference.surface.array_goal import for_a_search
from ocbas_gym.inference.surface.belief import SurfaceBelief
from ocbas_gym.inference.surface.search_data import SearchData
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.threads import on_one_thread

_CLIMBS = 2  # steps of local search, from the most threatening designs to their neighbours
_CLIMBERS = 12
# Candidates for each factor, of which there count as 2 to 6: the neighbours of each climber, those
# of all the leaders, and a sample of the whole space.
_AROUND_EACH = 4
_AROUND_THE_LEADERS = 25
_SAMPLE = 50
_BREADTH = 2, 6
_MOST_LEADERS = 10
_REFINEMENTS = 30  # steps of local search on the predictions, before the last runs
_FINALS_FROM = 250  # runs, from which the last part of a budget goes to the finalists
_FINALS_PART = 0.06
_LARGEST_FINALS_PART = 0.2
FINALIST_RUNS = 10
_CLEARLY = 3.0  # standard errors
_SLIGHTLY = 0.15


class Rivals(NamedTuple):
    """Designs that are not chosen, and might deserve to be."""

    designs: Ints
    evidence: Floats  # z²/2 against its being wrongly left out
    log_weight: Floats  # which rises with its threat and with its posterior variance

    def only(self, places: Ints) -> "Rivals":
        return Rivals._make(column[places] for column in self)

    @classmethod
    def joined(cls, parts: Sequence["Rivals"]) -> "Rivals":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Surrogate:
    """A model of each simulated output, fitted to the data. It supports no claim.

    Each fit starts from the `earlier` one for that output, or else from the unfitted `model`.
    """

    @on_one_thread
    def __init__(
        self,
        goal: ThreatGoal,
        data: SearchData,
        model: Model | None = None,
        earlier: Mapping[int, Model] | None = None,
    ) -> None:
        self.goal = goal = for_a_search(goal)
        self.data = data
        self.is_a_pareto_set = len(goal.objectives) > 1
        # The output transforms are linear up to the worst chosen design. A Pareto set spans nearly
        # all the costs, and its models are far better if they are transformed all the same.
        self._worst = np.full(data.outputs, -np.inf)
        if not self.is_a_pareto_set:
            means = data.sample_means()
            self._worst = means[:, goal.includes(means[..., None])[:, 0]].max(
                axis=1, initial=-np.inf
            )
        self.models = dict(earlier or dict.fromkeys(data.simulated, model or GaussianProcess()))
        self._fit()
        if not self.is_a_pareto_set and self._widen_linear_range():
            self._fit()

    def _fit(self) -> None:
        for index, model in self.models.items():
            output = self.goal.outputs[index]
            limit = None if output.limit is None else output.highest_cost
            is_traded_off = limit is None and self.is_a_pareto_set
            focus = Focus(limit, self._worst[index], is_traded_off)
            self.models[index] = model.fitted_to(self.data.for_model(index, focus))
        self._of_the_usable = self.belief(self.data.usable)
        self.chosen = self._choice()

    def _widen_linear_range(self) -> bool:
        """Extend the untransformed range to the chosen designs, or a tolerance would seem wider
        than it is. Return True if a refit is needed."""
        belief = self.belief(self.chosen)
        worst = belief.costs(belief.mean).max(axis=(1, 2), initial=-np.inf)
        self._worst = np.maximum(self._worst, worst)
        objectives = (index for index in self.models if self.goal.outputs[index].limit is None)
        return any(worst[index] > self.models[index].transformed_above for index in objectives)

    def _choice(self, handicap: float = 0.0, runs: int = 0, eligible: Ints | None = None) -> Ints:
        """Return the answer by the predictions, among the designs that have run. Those with fewer
        than so many `runs` are put back by up to `handicap` standard errors."""
        usable = self.data.usable
        belief = self._of_the_usable
        lacking = np.maximum(runs - self.data.successes_of(usable), 0)[:, None]
        # With a baseline, even a small budget has finalists, and none of them may reach `runs`.
        # The handicap then shrinks as a design's runs approach that number.
        share = lacking / max(runs - 1, 1) if self.data.has_a_baseline else lacking > 0
        costs = belief.mean + handicap * share * np.sqrt(belief.variance)
        for index in self.models:
            output = self.goal.outputs[index]
            if output.limit is not None:  # no prediction overrules a design's own interval
                costs[index, self.data.lower_bounds(index) > output.highest_cost] = np.inf
        if eligible is not None:
            costs[:, ~np.isin(usable, eligible)] = np.inf
        chosen = self.goal.includes(costs)[:, 0]
        return usable[chosen][np.argsort(costs[0, chosen, 0], kind="stable")]

    def finals_part(self, runs: float) -> float:
        """Return the last part of so many runs that goes to the finalists. It is 0 if that could
        not make each chosen design a finalist.

        A gain over a baseline needs the choice's own runs, so small budgets then pay for them too.
        """
        needed = FINALIST_RUNS * len(self.chosen) / max(runs, 1)
        if self.data.has_a_baseline and needed <= _LARGEST_FINALS_PART:
            return min(max(2 * needed, _FINALS_PART), _LARGEST_FINALS_PART)
        is_worth_it = runs >= _FINALS_FROM and not self.data.seems_noise_free
        return _FINALS_PART if is_worth_it and needed <= _FINALS_PART else 0.0

    @on_one_thread
    def final_choice(self, eligible: Ints | None = None) -> Ints:
        """Return the answer among the `eligible` designs. If the study could afford finalists, one
        with fewer runs is chosen only when it is predicted to be clearly better. Otherwise a
        near tie goes to a design that has enough runs for an interval."""
        has_finalists = self.finals_part(self.data.runs)
        preference = (
            (_CLEARLY, FINALIST_RUNS)
            if has_finalists
            else (_SLIGHTLY * (not self.is_a_pareto_set), ENOUGH)
        )
        choice = self._choice(*preference, eligible)
        return choice if len(choice) else self._choice(eligible=eligible)

    @property
    def is_blank(self) -> bool:
        """Whether the runs give no lead, as when a rare success has yet to be seen. Either the
        objectives have had one value in every run, or a limit has always been broken by one."""
        objectives = []
        for index, model in self.models.items():
            output = self.goal.outputs[index]
            is_constant = not (np.ptp(model.data.mean) or model.data.scatter.any())
            if output.limit is None:
                objectives.append(is_constant)
            elif is_constant and model.data.mean[0] > output.highest_cost:
                return True
        return bool(objectives) and all(objectives)

    @cached_property
    def is_rough(self) -> bool:
        return any(model.is_rough for model in self.models.values())

    @property
    def needs_own_runs(self) -> bool:
        """Whether the models are of no use, so that each design must be judged by its own runs."""
        return self.is_rough or self.data.shares_seeds

    @property
    def goes_by_own_runs(self) -> bool:
        return self.data.has_run_all and self.needs_own_runs

    def belief(self, designs: Ints) -> SurfaceBelief:
        return SurfaceBelief(self.models, self.data, designs)

    def is_chosen(self, belief: SurfaceBelief) -> Bools:
        """Return [design, 1]: whether each of the belief's designs is chosen."""
        return np.isin(belief.designs, self.chosen)[:, None]

    def threats(self, belief: SurfaceBelief) -> ThreatTotals:
        """Return the threats among the belief's designs, which must include the chosen."""
        return self.goal.threats(belief.means, self.is_chosen(belief))

    def _rivals_in(self, belief: SurfaceBelief) -> Rivals:
        threats = self.threats(belief)
        log_weight = log_weights(belief, threats.separation)
        rivals = Rivals(belief.designs, threats.evidence[:, 0], log_weight)
        is_out = self.is_chosen(belief)[:, 0] | self.data.hopeless(belief.designs)
        return rivals.only(np.flatnonzero(~is_out))

    def rivals_among(self, designs: Ints) -> Rivals:
        return self._rivals_in(self.belief(np.union1d(self.chosen, designs)))

    def shortlist(self, rivals: Rivals, size: int) -> Rivals:
        """Return the heaviest rivals, and a sample that stands for the rest. This is the priority
        sampling of Duffield, Lund and Thorup (2007)."""
        if len(rivals.designs) <= size:
            return rivals
        rng = np.random.default_rng([self.data.space.seed, self.data.runs])
        priority = rivals.log_weight + rng.exponential(size=len(rivals.designs))
        priority[np.isin(rivals.designs, self.leaders)] = np.inf
        order = np.argsort(-priority)
        kept = rivals.only(order[:size])
        return kept._replace(log_weight=np.maximum(kept.log_weight, priority[order[size]]))

    @property
    def rivals(self) -> Rivals:
        """The designs that have run, a sample of the rest, and the neighbours of the most
        threatening."""
        return self._candidates[0]

    @property
    def leaders(self) -> Ints:
        """The answer by the predictions, if designs that have not run could be chosen too. Of a
        large answer it has only a few."""
        return self._candidates[1]

    @cached_property
    def _candidates(self) -> tuple[Rivals, Ints]:
        space = self.data.space
        rng = np.random.default_rng([space.seed, self.data.runs, 1])
        leaders = self.chosen
        new = np.append(space.sample(_SAMPLE * self._breadth, rng), self._around(leaders, rng))
        found = [self._rivals_in(self._of_the_usable)]
        seen = self.data.usable
        for climb in range(1 + _CLIMBS):
            new = np.setdiff1d(new, seen)
            seen = np.append(seen, new)
            belief = self.belief(np.append(np.union1d(self.chosen, leaders), new))
            rivals = self._rivals_in(belief)
            found.append(rivals.only(np.flatnonzero(~np.isin(rivals.designs, leaders))))
            leaders = rng.permutation(self._leaders_in(belief))[:_MOST_LEADERS]
            latest = found[-1] if climb else Rivals.joined(found)
            climbers = latest.designs[np.argsort(-latest.log_weight)[:_CLIMBERS]]
            if len(seen) == space.size or not climbers.size or climb == _CLIMBS:
                break
            new = np.append(
                space.neighbours(climbers, _AROUND_EACH * self._breadth, rng),
                self._around(leaders, rng),
            )
        return Rivals.joined(found), leaders

    def refined_leaders(self) -> Ints:
        """Return the `leaders` after a longer local search."""
        rng = np.random.default_rng([self.data.space.seed, self.data.runs, 2])
        seen = np.union1d(self.leaders, self.data.tried)
        leaders = self._leaders_in(self.belief(np.union1d(self.leaders, self.chosen)))
        for _ in range(1 + _CLIMBS if self.is_a_pareto_set else _REFINEMENTS):
            near = np.setdiff1d(self._around(leaders, rng), seen)
            if not near.size:
                break
            seen = np.append(seen, near)
            leaders = self._leaders_in(self.belief(np.union1d(leaders, near)))
        return leaders

    @property
    def _breadth(self) -> int:
        return int(np.clip(self.data.space.factors, *_BREADTH))

    def _around(self, designs: Ints, rng: np.random.Generator) -> Ints:
        if not len(designs):
            return designs
        each = max(_AROUND_THE_LEADERS * self._breadth // len(designs), _CLIMBERS)
        return self.data.space.neighbours(designs, each, rng)

    def _leaders_in(self, belief: SurfaceBelief) -> Ints:
        costs = np.where(self.data.hopeless(belief.designs)[:, None], np.inf, belief.mean)
        return belief.designs[self.goal.includes(costs)[:, 0]]


@on_one_thread
def most_promising(goal: ThreatGoal, data: SearchData, model: Model | None, among: Ints) -> Ints:
    """Sort designs by their predictions, before enough have run for there to be an answer."""
    models = {}
    for index in data.simulated:
        output = goal.outputs[index]
        focus = Focus(None if output.limit is None else output.highest_cost)
        models[index] = (model or GaussianProcess()).fitted_to(data.for_model(index, focus))
    means = SurfaceBelief(models, data, among).mean
    units = means.std(axis=1, keepdims=True)
    return among[
        np.argsort(goal.losses(means, np.where(units > 0, units, 1.0))[:, 0], kind="stable")
    ]


def log_weights(belief: SurfaceBelief, separation: Floats) -> Floats:
    """Return each design's log weight. Like the expected improvement, it rises with the design's
    threat and with its posterior variance."""
    error = belief.variance[..., 0]
    variance = sum(error[output] / model.scale**2 for output, model in belief.models.items())
    return (np.log(variance) - separation[:, 0]) / 2
