"""A question put to the surfaces: the answer that they point to, and the designs that threaten it.

There may be a million designs, so only a verdict looks at every one.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.beliefs.surface.belief import SurfaceBelief
from ocbas_gym.beliefs.surface.findings import Findings
from ocbas_gym.beliefs.surface.output import Focus, OutputSurface
from ocbas_gym.beliefs.surface.process import Shape
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.goals.threats import Threats
from ocbas_gym.system.arrays import Bools, Floats, Ints
from ocbas_gym.system.lazy import lazy
from ocbas_gym.system.threads import on_one_thread

_REFIT = 1.3  # the shapes are fitted again when the runs have grown by this factor
_CLIMBS = 2  # from the most threatening designs that have been found, to their neighbours
_CLIMBERS = 12
_AROUND = 40  # neighbours of each
_AROUND_THE_CHOSEN = 120  # in all
_FINALS_FROM = 250  # runs, from which the last part of a budget goes to the finalists
FINALS_PART = 0.06
FINALIST_RUNS = 10
_CLEARLY = 3.0  # standard errors


class Fits(NamedTuple):
    """What one survey leaves to the next, which then has less to do."""

    shapes: dict[int, Shape]  # by output
    runs: int  # that they were fitted to


class Rivals(NamedTuple):
    """Each is [design]."""

    designs: Ints
    evidence: Floats  # z²/2 against its being wrongly left out
    log_weight: Floats  # of its threat, and of how little is known of it

    def only(self, places: Ints) -> "Rivals":
        return Rivals._make(column[places] for column in self)


class Survey:
    """The surfaces fitted to some findings. It guides a search, and supports no claim."""

    @on_one_thread
    def __init__(self, goal: ThreatGoal, findings: Findings, earlier: Fits | None = None) -> None:
        self.goal = goal
        self.findings = findings
        shapes, fitted_to = earlier or Fits({}, 0)
        refit = findings.runs >= _REFIT * fitted_to
        means = findings.own_means()
        self._worst = means[:, goal.includes(means[..., None])[:, 0]].max(axis=1, initial=-np.inf)
        self.surfaces = self._fitted(shapes, refit)
        shapes = {output: surface.shape for output, surface in self.surfaces.items()}
        self.fits = Fits(shapes, findings.runs if refit else fitted_to)
        self.chosen = self._choice()
        if self._spare_the_choice():
            self.surfaces = self._fitted(shapes, refit=False)
            self.chosen = self._choice()

    def _fitted(self, shapes: dict[int, Shape], refit: bool) -> dict[int, OutputSurface]:
        surfaces = {}
        for index, sample in self.findings.samples.items():
            output = self.goal.outputs[index]
            limit = None if output.limit is None else output.highest_cost
            is_traded_off = limit is None and len(self.goal.objectives) > 1
            focus = Focus(limit, self._worst[index], is_traded_off)
            space = self.findings.space
            surfaces[index] = OutputSurface(space, sample, focus, shapes.get(index), refit)
        return surfaces

    def _choice(self, handicap: float = 0.0, eligible: Bools | None = None) -> Ints:
        """Return the answer by the predictions, among the designs that have run. Those with fewer
        runs than a finalist are put back by `handicap` standard errors."""
        sound = self.findings.sound
        belief = self.belief(sound)
        has_few_runs = self.findings.successes[sound, None] < FINALIST_RUNS
        costs = belief.mean + handicap * has_few_runs * np.sqrt(belief.error)
        for index in self.surfaces:
            output = self.goal.outputs[index]
            if output.limit is not None:  # no prediction overrules a design's own interval
                costs[index, self.findings.own_lows(index) > output.highest_cost] = np.inf
        if eligible is not None:
            costs[:, ~eligible[sound]] = np.inf
        chosen = self.goal.includes(costs)[:, 0]
        return sound[chosen][np.argsort(costs[0, chosen, 0], kind="stable")]

    def affords_finals(self, runs: float) -> bool:
        """Return whether the last part of so many runs could make each chosen design a finalist."""
        return runs >= max(_FINALS_FROM, FINALIST_RUNS * len(self.chosen) / FINALS_PART)

    @on_one_thread
    def final_choice(self, eligible: Bools | None = None) -> Ints:
        """Return the answer among the `eligible` designs. If the study could afford finalists, one
        with fewer runs is chosen only when it is predicted to be clearly better."""
        choice = self._choice(_CLEARLY * self.affords_finals(self.findings.runs), eligible)
        return choice if len(choice) else self._choice(eligible=eligible)

    def _spare_the_choice(self) -> bool:
        """Whether it was squeezed, which would make a tolerance seem wider than it is."""
        belief = self.belief(self.chosen)
        worst = belief.costs(belief.mean).max(axis=(1, 2), initial=-np.inf)
        self._worst = np.maximum(self._worst, worst)
        objectives = (each for each in self.surfaces if self.goal.outputs[each].limit is None)
        return any(worst[each] > self.surfaces[each].squeeze.high for each in objectives)

    @property
    def is_blank(self) -> bool:
        """Whether the runs give no lead, as when a rare success has yet to be seen. Either the
        objectives have had one value in every run, or a limit has always been broken by one."""
        objectives = []
        for index, sample in self.findings.samples.items():
            output = self.goal.outputs[index]
            is_constant = not (np.ptp(sample.mean) or sample.scatter.any())
            if output.limit is None:
                objectives.append(is_constant)
            elif is_constant and sample.mean[0] > output.highest_cost:
                return True
        return bool(objectives) and all(objectives)

    @property
    def is_rough(self) -> bool:
        return any(surface.is_rough for surface in self.surfaces.values())

    @property
    def needs_own_runs(self) -> bool:
        """Whether each design should rather be judged by its own."""
        return self.is_rough or self.findings.shares_seeds

    @property
    def goes_by_own_runs(self) -> bool:
        return self.needs_own_runs and not self.findings.lacking().any()

    def belief(self, designs: Ints) -> SurfaceBelief:
        known = enumerate(self.findings.known_costs)
        return SurfaceBelief([self.surfaces.get(output, costs) for output, costs in known], designs)

    def estimated_costs(self) -> Floats:
        """[output, design]: infinite for a design that could not be chosen."""
        belief = self.belief(self.findings.sound)
        costs = np.full(self.findings.known_costs.shape, np.inf)
        costs[:, belief.designs] = belief.costs(belief.mean)[..., 0]
        return costs

    def inside(self, belief: SurfaceBelief) -> Bools:
        """[design, 1]: whether each of its designs is chosen."""
        return np.isin(belief.designs, self.chosen)[:, None]

    def threats(self, belief: SurfaceBelief) -> Threats:
        """Its designs must include the chosen."""
        return self.goal.threats(belief.means, self.inside(belief))

    def rivals_in(self, belief: SurfaceBelief) -> Rivals:
        threats = self.threats(belief)
        log_weight = log_weights(belief, threats.separation)
        rivals = Rivals(belief.designs, threats.evidence[:, 0], log_weight)
        is_out = self.inside(belief)[:, 0] | self.findings.hopeless(belief.designs)
        return rivals.only(np.flatnonzero(~is_out))

    def shortlist(self, rivals: Rivals, size: int) -> Rivals:
        """The heaviest, and a sample of the rest that stands for them all. This is the priority
        sampling of Duffield, Lund and Thorup (2007)."""
        if len(rivals.designs) <= size:
            return rivals
        luck = np.random.default_rng([self.findings.space.seed, self.findings.runs])
        priority = rivals.log_weight + luck.exponential(size=len(rivals.designs))
        order = np.argsort(-priority)
        kept = rivals.only(order[:size])
        return kept._replace(log_weight=np.maximum(kept.log_weight, priority[order[size]]))

    @lazy
    def rivals(self) -> Rivals:
        """Those that have run, a sample of the rest, and the neighbours of the most threatening."""
        space = self.findings.space
        new = np.append(self.findings.sound, space.sample(self.findings.runs))
        if len(self.chosen):
            each = max(_AROUND_THE_CHOSEN // len(self.chosen), _CLIMBERS)
            new = np.append(new, space.around(self.chosen, each))
        seen = self.chosen
        found = []
        for _ in range(1 + _CLIMBS):
            new = np.setdiff1d(new, seen)
            seen = np.append(seen, new)
            found.append(self.rivals_in(self.belief(np.append(self.chosen, new))))
            climbers = found[-1].designs[np.argsort(-found[-1].log_weight)[:_CLIMBERS]]
            if len(seen) == len(space.allowed) or not climbers.size:
                break
            new = space.around(climbers, _AROUND)
        return Rivals._make(map(np.concatenate, zip(*found, strict=True)))


def log_weights(belief: SurfaceBelief, separation: Floats) -> Floats:
    """[design]: like the expected improvement, it rises with a threat and with its error."""
    error = belief.error[..., 0]
    variance = sum(error[output] / each.unit**2 for output, each in belief.surfaces.items())
    return (np.log(variance) - separation[:, 0]) / 2
