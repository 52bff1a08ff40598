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
from ocbas_gym.space.search_space import ListedSpace
from ocbas_gym.support.arrays import Bools, Ints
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
        table = report.factors.table()
        self._space = ListedSpace(table, np.ones(len(table), bool), seed=0)
        self._positions = [factor.positions() for factor in self.factors]
        self._differences = sum(each.codes != each.codes[self.centre] for each in self.factors)
        self._signs = {output.name: output.sign for output in report.question.goal.outputs}
        modelled = report.verdict.modelled
        self._models = dict(modelled.models) if modelled else {}
        for name in dict.fromkeys([*self._signs, *shown_outputs(report)]):
            ran = report.output_statistics[name].replications
            is_simulated = name not in report.known and np.count_nonzero(ran) >= FEWEST_DESIGNS
            if is_simulated and name not in self._models:
                self._models[name] = self._fitted(name)
        self.outputs = list(self._models)

    def _fitted(self, output: str) -> Model:
        """Fit a model of an output that the verdict has none for."""
        count, means, variances, _, _ = self.report.output_statistics[output]
        ran = np.flatnonzero(count)
        costs = self._signs.get(output, 1.0) * means
        scatter = np.nan_to_num(variances[ran]) * (count[ran] - 1)
        focus = Focus(float(costs[self.centre] if count[self.centre] else np.median(costs[ran])))
        points = Points(self._space.encode(ran), ran)
        counts = count[ran].astype(float)
        data = Data(points, counts, costs[ran], scatter, self._space.factor_of, len(ran), focus)
        return GaussianProcess().fitted_to(data)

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
        """Return the prediction [level, ...] over a slice, with NaN where nothing is drawn."""
        each = zip(self.factors, self._positions, strict=True)
        centre = [positions[factor.codes[self.centre]] for factor, positions in each]
        table = np.tile(centre, (cut.is_drawn.size, 1))
        meshes = np.meshgrid(*cut.levels, indexing="ij")
        for factor, codes in zip(cut.factors, meshes, strict=True):
            table[:, factor] = self._positions[factor][codes.ravel()]
        model = self._models[output]
        points = Points(self._space.encode_table(table), np.full(len(table), -1))
        found = Prediction.of(model, *model.posterior(points), self._signs.get(output, 1.0))
        shape = cut.is_drawn.shape
        return Prediction._make(np.where(cut.is_drawn, x.reshape(shape), np.nan) for x in found)

    def by_weight(self) -> list[int]:
        """Return the factors, starting with the one that has the largest effect on the goal's
        outputs."""
        cuts = [self.cut(factor) for factor in range(len(self.factors))]
        weight = np.zeros(len(cuts))
        for output in [name for name in self.outputs if name in self._signs] or self.outputs:
            spread = np.array([np.nanstd(self.predicted(output, cut).mean) for cut in cuts])
            weight += spread / (spread.sum() or 1.0)
        return np.argsort(-weight, kind="stable").tolist()
