"""The effect of each factor on each output, near the chosen design. This module loads SciPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.goals.verdict import Prediction
from ocbas_gym.inference.models.base import Data, Focus, Model, Points
from ocbas_gym.inference.models.gaussian_process import GaussianProcess
from ocbas_gym.inference.surface.search_data import FEWEST_DESIGNS
from ocbas_gym.live.reports.report import Report
from ocbas_gym.live.reports.table import shown_outputs
from ocbas_gym.space.factors import Factor
from ocbas_gym.space.search_space import factor_of_coordinates, one_hot
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.threads import on_one_thread

_MOST_LEVELS = 60  # of one factor, that are drawn


class Cut(NamedTuple):
    """A slice through the chosen design along some factors, with the others held at its
    settings."""

    factors: Sequence[int]
    levels: list[Ints]  # that are drawn, of each
    designs: Ints  # that lie on it
    # [level, ...]: whether a design has those settings. If hardly any has, all count as designs.
    is_drawn: Bools
    is_made_up: bool  # whether all are drawn for that reason


class Effects:
    """The models' predictions around the first design of the verdict, which is the `centre`."""

    @on_one_thread
    def __init__(self, report: Report) -> None:
        assert report.factors
        self.report = report
        self.factors = report.factors.each
        self.centre = int(report.verdict.order[0])
        self._all = report.factors
        self._codes = np.column_stack([each.codes for each in self.factors])
        self._differences = (self._codes != self._codes[self.centre]).sum(axis=1)
        self.is_inside = np.ones(len(self._codes), bool)  # false for a baseline that is no design
        if report.has_an_outsider:
            self.is_inside[report.baseline_index] = False
        self._signs = {output.name: output.sign for output in report.question.goal.outputs}
        modelled = report.verdict.modelled
        self._models = dict(modelled.models) if modelled else {}
        for name in dict.fromkeys([*self._signs, *shown_outputs(report)]):
            ran = report.output_statistics[name].replications * self.is_inside
            is_simulated = name not in report.known and np.count_nonzero(ran) >= FEWEST_DESIGNS
            if is_simulated and name not in self._models:
                self._models[name] = self._fitted(name)
        self.outputs = list(self._models)

    def _fitted(self, output: str) -> Model:
        """Fit a model of an output that the verdict has none for."""
        count, means, variances, _, _ = self.report.output_statistics[output]
        ran = np.flatnonzero(count * self.is_inside)
        costs = self._signs.get(output, 1.0) * means
        scatter = np.nan_to_num(variances[ran]) * (count[ran] - 1)
        focus = Focus(float(costs[self.centre] if count[self.centre] else np.median(costs[ran])))
        points = Points(self._encode(self._codes[ran]), ran)
        counts = count[ran].astype(float)
        factor_of = factor_of_coordinates(self._all.categories)
        data = Data(points, counts, costs[ran], scatter, factor_of, len(ran), focus)
        return GaussianProcess().fitted_to(data)

    def _encode(self, codes: Ints) -> Floats:
        return one_hot(self._all.table_of(codes), self._all.categories)

    def _codes_over(self, factors: Sequence[int], levels: Sequence[Ints]) -> Ints:
        """Return [point, factor] for the centre with these factors at each of their levels."""
        meshes = np.meshgrid(*levels, indexing="ij")
        codes = np.tile(self._codes[self.centre], (meshes[0].size, 1))
        codes[:, factors] = np.column_stack([mesh.ravel() for mesh in meshes])
        return codes

    def cut(self, *factors: int) -> Cut:
        along = [self.factors[factor] for factor in factors]
        moved = sum(each.codes != each.codes[self.centre] for each in along)
        designs = np.flatnonzero((self._differences == moved) & self.is_inside)
        levels = []
        for each in along:
            levels.append(np.union1d(_drawn_levels(each), [each.codes[self.centre]]))
        on_it = np.array([each.codes[designs] for each in along])
        is_on = np.all([np.isin(own, x) for own, x in zip(on_it, levels, strict=True)], axis=0)
        is_design = np.zeros(list(map(len, levels)), bool)
        is_design[tuple(map(np.searchsorted, levels, on_it[:, is_on]))] = True
        if (allowed := self._all.allows(self._codes_over(factors, levels))) is not None:
            is_design |= allowed.reshape(is_design.shape)
        is_made_up = bool(is_design.sum() < min(3 ** len(factors), is_design.size / 2 + 0.5))
        return Cut(factors, levels, designs, is_design | is_made_up, is_made_up)

    @on_one_thread
    def predicted(self, output: str, cut: Cut) -> Prediction:
        """Return the prediction [level, ...] over a slice, with NaN where nothing is drawn."""
        codes = self._codes_over(cut.factors, cut.levels)
        model = self._models[output]
        points = Points(self._encode(codes), np.full(len(codes), -1))
        found = Prediction.of(model, *model.posterior(points), self._signs.get(output, 1.0))
        shape = cut.is_drawn.shape
        return Prediction._make(np.where(cut.is_drawn, x.reshape(shape), np.nan) for x in found)

    def by_weight(self) -> list[int]:
        """Return the factors that the centre has, starting with the one that has the largest
        effect on the goal's outputs."""
        applying = [at for at, each in enumerate(self.factors) if each.applies_to(self.centre)]
        cuts = [self.cut(factor) for factor in applying]
        weight = np.zeros(len(cuts))
        for output in [name for name in self.outputs if name in self._signs] or self.outputs:
            spread = np.array([np.nanstd(self.predicted(output, cut).mean) for cut in cuts])
            weight += spread / (spread.sum() or 1.0)
        return [applying[at] for at in np.argsort(-weight, kind="stable")]


def _drawn_levels(factor: Factor) -> Ints:
    """Return the indices of evenly spaced levels, without that of the designs that lack it."""
    size = len(factor.levels) - factor.is_conditional
    if size <= _MOST_LEVELS:
        return np.arange(size)
    places = factor.positions()[:size]
    return np.searchsorted(places, np.linspace(places[0], places[-1], _MOST_LEVELS)).clip(
        0, size - 1
    )
