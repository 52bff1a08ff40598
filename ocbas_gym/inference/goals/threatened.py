"""The base of a goal that is defined by its threats. See docs/reference/adding.md."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ocbas_gym.inference.beliefs.base import Belief, Means
from ocbas_gym.inference.beliefs.one_output.variances import PSEUDO_OBSERVATIONS
from ocbas_gym.inference.beliefs.selection import shrunk_gaps
from ocbas_gym.inference.goals.base import Goal, Knowledge, membership
from ocbas_gym.inference.goals.threats import ThreatTotals
from ocbas_gym.inference.goals.verdict import CROWD, Verdict, draws_for, most_run, z_to_be_sure
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints, Words

_MOST_DRAWS = 4_000  # for the PCS, which gives it a standard error of 0.008 at most


@dataclass(frozen=True, kw_only=True)
class ThreatGoal(Goal):
    """A subclass provides `includes`, `mistakes` and `threats`.

    Arrays of costs are [output, design, episode], with infinity for a design that has no result.
    Boolean arrays are [design, episode].
    """

    has_threats = True

    @abstractmethod
    def mistakes(self, costs: Floats, chosen: Bools) -> Bools:
        """Mark the designs that are wrongly in or out by the tolerance or more, given the true
        costs."""

    @abstractmethod
    def threats(self, means: Means, chosen: Bools) -> ThreatTotals:
        """Return the ways in which the current answer could be wrong."""

    def is_wrong(self, costs: Floats, chosen: Bools) -> Bools:
        """Return whether each episode has any mistake."""
        return np.asarray(self.mistakes(costs, chosen).any(axis=0))

    def choose(self, snapshot: Knowledge, keys: Words) -> Ints:
        return self._choice(snapshot.belief.mean)

    def _choice(self, costs: Floats) -> Ints:
        """Return the answer, in order of the first output."""
        chosen = self.includes(costs)
        order = np.lexsort((costs[0], ~chosen), axis=0)
        return np.where(np.take_along_axis(chosen, order, axis=0), order, -1)

    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        return {"chosen": membership(choice, designs).T}

    def judge(self, costs: Floats, choice: Ints) -> dict[str, Array]:
        """The opportunity cost is the number of mistakes."""
        wrong = self.mistakes(costs, membership(choice, costs.shape[1])).sum(axis=0)
        return {
            "best": self._choice(costs)[0],
            "is_success": wrong == 0,
            "mistakes": wrong,
            "opportunity_cost": wrong.astype(np.float64),
        }

    def mistakes_behind(self, opportunity_cost: Floats) -> Floats | None:
        return opportunity_cost

    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        wrong = self.mistakes(costs[..., None], membership(chosen[:, None], costs.shape[1]))
        return int(wrong.argmax()) if wrong.any() else None

    def risk(self, snapshot: Knowledge) -> Floats:
        return np.minimum(snapshot.threats.risk, 1.0)

    def verdict(self, snapshot: Knowledge, chosen: Ints, seed: int, judged: bool) -> Verdict:
        belief = snapshot.belief
        verdict = self.ruling(belief.means, snapshot.usable, chosen, judged)
        if not (judged and snapshot.needs_pcs):
            return verdict
        draws = min(draws_for(belief.mean.size * max(len(chosen), 1)), _MOST_DRAWS)
        noise = np.random.default_rng(seed).standard_normal((*belief.mean.shape, draws))
        inside = verdict.is_chosen[:, None]
        noise += self._shifts_toward_ties(belief, chosen)[..., None, None]
        pcs = self.share_correct(belief, inside, noise).item()
        if len(inside) <= CROWD:
            return self.tempered(verdict._replace(pcs=pcs), belief.means, chosen, is_large=False)
        runs = snapshot.replications[:, 0]
        main = np.append(most_run(verdict.chosen, runs), verdict.main_rivals(runs))
        noise[:, np.setdiff1d(verdict.order, main)] = 0  # as if the rest were as they seem
        verdict = verdict.with_pcs(pcs, lambda: self.share_correct(belief, inside, noise).item())
        return self.tempered(verdict, belief.means, chosen, is_large=True)

    def _shifts_toward_ties(self, belief: Belief, chosen: Ints) -> Floats:
        """Return how many standard errors [output, design] to move each mean, so that the close
        calls that the answer rests on count as ties. Those are its limits, and each design's gaps
        from the nearest chosen one."""
        mean, error = belief.mean[..., 0], belief.variance[..., 0]
        first = len(self.objectives)
        anchor = np.array([[output.highest_cost] * mean.shape[1] for output in self.outputs])
        variance = error.copy()
        nearest = np.full(mean.shape[1], np.inf)
        with np.errstate(all="ignore"):
            for member in chosen:
                own = mean[:first, member, None]
                of_gaps = error[:first] + error[:first, member, None]
                distance = np.nansum((mean[:first] - own) ** 2 / of_gaps, axis=0)
                is_nearer = distance < nearest
                nearest[is_nearer] = distance[is_nearer]
                anchor[:first, is_nearer] = own
                variance[:first, is_nearer] = of_gaps[:, is_nearer]
            shifts = (anchor + shrunk_gaps(mean - anchor, variance) - mean) / np.sqrt(error)
        return np.where(np.isfinite(shifts), shifts, 0.0)

    def ruling(self, means: Means, usable: Bools, chosen: Ints, judged: bool) -> Verdict:
        """Return the verdict without its PCS."""
        designs = len(usable)
        inside = membership(chosen[:, None], designs)
        evidence = self._evidence(means, inside) if judged else np.zeros(designs)
        undecided = usable & (evidence < z_to_be_sure(self._claims(evidence)) ** 2 / 2)
        # A choice that was not made by these means may be one that they speak against.
        undecided |= usable & (inside != self.includes(means.mean))[:, 0]
        others = self._others(means, np.where(usable, evidence, np.inf), inside[:, 0])
        order = np.append(chosen, others)
        return Verdict(order, len(chosen), inside[:, 0] | undecided, undecided=undecided)

    def _claims(self, evidence: Floats) -> int:
        """Return how many comparisons share the risk of a wrong ruling."""
        return len(evidence)

    def tempered(self, verdict: Verdict, means: Means, chosen: Ints, is_large: bool) -> Verdict:
        """Limit the PCS to what the ruling supports. `chosen` has indices into the `means`."""
        return verdict

    def _evidence(self, means: Means, inside: Bools) -> Floats:
        """Return the log odds against each design's being wrongly in or out, with no tolerance. For
        a design that is left out, the prior results that stabilise its variance count as degrees of
        dof."""
        dof = means.dof + PSEUDO_OBSERVATIONS * ~inside
        exact = replace(self, tolerance=0.0)
        return exact.threats(means._replace(watched=True, dof=dof), inside).evidence[:, 0]

    def _others(self, means: Means, evidence: Floats, inside: Bools) -> Ints:
        """Return the designs that are left out, starting with the least certain."""
        order = np.lexsort((means.mean[0, :, 0], evidence))
        return order[~inside[order]]

    def share_correct(self, belief: Belief, chosen: Bools, noise: Floats) -> Floats:
        """Return the share of posterior draws in which each episode's choice is correct."""
        draws = belief.draws(noise)
        each = np.repeat(chosen, noise.shape[-1], axis=1)
        wrong = self.is_wrong(draws.reshape(*draws.shape[:2], -1), each)
        return 1 - wrong.reshape(chosen.shape[1], -1).mean(axis=1)
