"""How the factors move each output near the choice. It loads SciPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.beliefs.distributions import Z_975
from ocbas_gym.beliefs.surface.findings import FEWEST_DESIGNS
from ocbas_gym.beliefs.surface.output import Focus, OutputSurface, Sample
from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.goals.verdict import Prediction
from ocbas_gym.reports.report import Report
from ocbas_gym.reports.table import shown_outputs
from ocbas_gym.system.arrays import Bools, Ints
from ocbas_gym.system.threads import on_one_thread

_MOST_LEVELS = 60  # of one factor, that are drawn


class Cut(NamedTuple):
    """Through the choice, along some of the factors. The others stay as the choice has them."""

    factors: Sequence[int]
    levels: list[Ints]  # that are drawn, of each
    designs: Ints  # that lie on it
    # [level, ...]: whether a design has those settings. If hardly any has, all count as designs.
    is_drawn: Bools
    is_made_up: bool  # whether that is so


class Effects:
    """They are taken at the first design of the verdict's order, the `centre`."""

    @on_one_thread
    def __init__(self, report: Report) -> None:
        assert report.factors
        self.report = report
        self.factors = report.factors.each
        self.centre = int(report.verdict.order[0])
        self._positions = [factor.positions() for factor in self.factors]
        self._differences = sum(each.codes != each.codes[self.centre] for each in self.factors)
        self._signs = {output.name: output.sign for output in report.question.goal.outputs}
        surveyed = report.verdict.surveyed
        self._surfaces = dict(surveyed.surfaces) if surveyed else {}
        for name in dict.fromkeys([*self._signs, *shown_outputs(report)]):
            ran = report.output_statistics[name].replications
            is_simulated = name not in report.known and np.count_nonzero(ran) >= FEWEST_DESIGNS
            if is_simulated and name not in self._surfaces:
                self._surfaces[name] = self._fitted(name)
        self.outputs = list(self._surfaces)

    def _fitted(self, output: str) -> OutputSurface:
        """For an output that the verdict has no surface of."""
        assert self.report.factors
        results, means, variances, _, _ = self.report.output_statistics[output]
        ran = np.flatnonzero(results)
        costs = self._signs.get(output, 1.0) * means
        scatter = np.nan_to_num(variances[ran]) * (results[ran] - 1)
        sample = Sample(ran, results[ran].astype(float), costs[ran], scatter)
        space = Space(self.report.factors.table(), np.ones(len(results), bool), seed=0)
        near = costs[self.centre] if results[self.centre] else np.median(costs[ran])
        return OutputSurface(space, sample, Focus(float(near), -np.inf), None, refit=True)

    def cut(self, *factors: int) -> Cut:
        along = [self.factors[factor] for factor in factors]
        moved = sum(each.codes != each.codes[self.centre] for each in along)
        designs = np.flatnonzero(self._differences == moved)
        levels = []
        for each in along:
            spread = np.linspace(0, len(each.levels) - 1, min(len(each.levels), _MOST_LEVELS))
            levels.append(np.union1d(spread.round().astype(np.int64), [each.codes[self.centre]]))
        on_it = np.array([each.codes[designs] for each in along])
        is_on = np.all([np.isin(own, x) for own, x in zip(on_it, levels, strict=True)], axis=0)
        is_design = np.zeros(list(map(len, levels)), bool)
        is_design[tuple(map(np.searchsorted, levels, on_it[:, is_on]))] = True
        is_made_up = bool(is_design.sum() < min(3 ** len(factors), is_design.size / 2 + 0.5))
        return Cut(factors, levels, designs, is_design | is_made_up, is_made_up)

    @on_one_thread
    def predicted(self, output: str, cut: Cut) -> Prediction:
        """Each is [level, ...], and NaN where it is not drawn."""
        each = zip(self.factors, self._positions, strict=True)
        centre = [positions[factor.codes[self.centre]] for factor, positions in each]
        table = np.tile(centre, (cut.is_drawn.size, 1))
        meshes = np.meshgrid(*cut.levels, indexing="ij")
        for factor, codes in zip(cut.factors, meshes, strict=True):
            table[:, factor] = self._positions[factor][codes.ravel()]
        surface = self._surfaces[output]
        squeezed, variance = surface.between(table)
        margin = Z_975 * surface.doubt * np.sqrt(variance)
        sign = self._signs.get(output, 1.0)
        mean, *ends = (
            np.where(
                cut.is_drawn.ravel(), sign * surface.squeeze.undone(squeezed + way), np.nan
            ).reshape(cut.is_drawn.shape)
            for way in (0, -margin, margin)
        )
        return Prediction(mean, np.minimum(*ends), np.maximum(*ends))

    def by_weight(self) -> list[int]:
        """The factors, from the one that moves the goal's outputs most."""
        cuts = [self.cut(factor) for factor in range(len(self.factors))]
        weight = np.zeros(len(cuts))
        for output in [name for name in self.outputs if name in self._signs] or self.outputs:
            spread = np.array([np.nanstd(self.predicted(output, cut).mean) for cut in cuts])
            weight += spread / (spread.sum() or 1.0)
        return np.argsort(-weight, kind="stable").tolist()
