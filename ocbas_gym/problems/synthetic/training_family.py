"""OCBAS-Train-v0: the family of instances that allocators train on. See envs/train.md."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine.grants import Running
from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import exponential, instance_draws, normal, uniform, word
from ocbas_gym.errors import InputError, number, one_of
from ocbas_gym.inference.beliefs.one_output.posterior import Prior
from ocbas_gym.problems.base import Problem, no_twins, numbered
from ocbas_gym.problems.lognormal import LognormalLaw, skewed
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.problems.synthetic import several_outputs
from ocbas_gym.support.arrays import Floats, Ints, Words
from ocbas_gym.support.compiling.jit import kernel, work
from ocbas_gym.support.compiling.same_math import square

KINDS = {  # and each one's share of the episodes
    "plain": 0.32,
    "pack": 0.18,
    "growing": 0.13,
    "wild": 0.07,
    "ties": 0.07,
    "binary": 0.12,
    "mostly-zero": 0.05,
    "rare-loss": 0.06,
}
_RATES = 1e-4, 0.99  # the lowest and highest chance of an event
_NO_LOSS = 1e-12  # a rate to divide by, in an instance that has no rare loss


class Jumps(NamedTuple):
    """A rare event that adds to the value."""

    chance: Floats  # [design, episode], as is `size`
    size: Floats
    varies: Floats  # [episode]: 1 if the size is exponential about that, and 0 if it is fixed


class FamilyLaw(NamedTuple):
    smooth: LognormalLaw
    jumps: Jumps
    prior: Prior
    loading: Floats  # [design, episode]: on the noise that all designs share

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        own = word(word(stream, -1 - int(design)), number)
        loading = self.loading[design, episode]
        noise = normal(word(own, 0))
        event = word(own, 2)
        if loading != 0:
            shared = normal(word(stream, 2 * number))
            noise = loading * shared + math.sqrt(1 - square(loading)) * noise
            event = word(stream, 2 * number + 1) if uniform(word(own, 3)) < loading else event
        value, time = skewed(self.smooth, design, episode, noise, normal(word(own, 1)))
        if uniform(event) < self.jumps.chance[design, episode]:
            size = exponential(word(event, 0)) if self.jumps.varies[episode] else 1.0
            value += size * self.jumps.size[design, episode]
        return value, time


@kernel
@work(lambda law, running, counts: counts.size + counts.max(axis=0).sum())
def _shared_totals(law: FamilyLaw, running: Running, counts: Floats) -> Floats:
    totals = np.empty(counts.shape)
    sums = np.zeros(int(counts.max()) + 1)
    for e in range(counts.shape[1]):
        for j in range(int(counts[:, e].max())):
            sums[j + 1] = sums[j] + normal(word(running.stream[0, e], 2 * j))
        for slot in range(len(counts)):
            design = running.design[slot, e]
            scale = law.loading[design, e] * law.smooth.std[design, e]
            totals[slot, e] = scale * sums[int(counts[slot, e])]
    return totals


def _arrays(law: FamilyLaw) -> list[Any]:
    return [*law.smooth, *law.jumps, *law.prior, law.loading]


class _RandomParameters:
    """Independent random numbers for the parameters of a batch of instances, handed out in turn."""

    def __init__(self, keys: Words, designs: int) -> None:
        uniforms, normals = instance_draws(keys, 7 * designs + 24)
        self._single = iter(uniforms[:24])
        self._each = iter(np.split(uniforms[24:], 7))
        self.normals = normals[: 2 * designs].reshape(2, designs, -1)

    def one(self) -> Floats:
        """Return the next uniform variate for each episode."""
        return next(self._single)

    def each(self) -> Floats:
        """Return the next uniform variate for each [design, episode]."""
        return next(self._each)


class Train(Problem):
    """Varied random instances, in which a replication takes about one unit of time.

    Gaps are scaled to the standard error after `replications` of each design, so that a budget of
    that size is neither hopeless nor ample. Each true mean is `centre + width × N(0, 1)`, and
    everything else about a design depends only on its centre. The informed reward is given the
    centres, so its Gaussian prior is the true one.
    """

    drawn = True
    has_prior = True

    def __init__(self, designs: int = 10, replications: float = 100, kind: str = "any") -> None:
        super().__init__(names := numbered(designs), np.zeros(len(names)), np.ones(len(names)))
        self.budget_scale = self.replications = number("replications", replications, 5, 1e9)
        self.kind = one_of("kind", kind, ("any", *KINDS))
        about = np.full(self.size, several_outputs.LIMIT)
        self.output_means |= dict.fromkeys(several_outputs.OUTPUTS, about)

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        named = [self.output_named(output) for output in outputs]
        if set(named) == {"value"}:
            return super().draws(named, episodes, budget)
        if "value" in named or self.kind != "any":
            raise InputError(
                "Train's instances have either a value, of some kind, or the outputs first, second "
                "and third. Name the objective among those, and leave kind out."
            )
        sizes = self.size, episodes, self.replications, self._common
        return [several_outputs.draws_of(output, *sizes) for output in named]

    def law(self, episodes: int) -> Law:
        cells = self.size, episodes
        return FamilyLaw(
            LognormalLaw(*np.ones((3, *cells)), *np.zeros((3, episodes))),
            Jumps(np.zeros(cells), np.zeros(cells), np.zeros(episodes)),
            Prior(np.zeros(cells), np.ones(cells), np.ones(cells), no_twins(*cells)),
            np.zeros(cells),
        )

    def prior(self, law: FamilyLaw) -> Prior:
        return law.prior

    def shared_noise(self, law: FamilyLaw, running: Running, counts: Floats) -> Floats | float:
        """Return the shared noise. With that removed, the informed reward sees independent
        designs."""
        return _shared_totals(law, running, counts) if self._common else 0.0

    def new_instances(self, law: FamilyLaw, episodes: Ints, keys: Words) -> Floats:
        means, drawn = self._draw(_RandomParameters(keys, self.size))
        for array, values in zip(_arrays(law), _arrays(drawn), strict=True):
            array[..., episodes] = values
        return means

    def _draw(self, randoms: _RandomParameters) -> tuple[Floats, FamilyLaw]:
        index = np.searchsorted(np.cumsum(list(KINDS.values()))[:-1], randoms.one())
        kind = {
            name: (index == i) & (self.kind == "any") | (self.kind == name)
            for i, name in enumerate(KINDS)
        }
        centre, width, std = self._gaussian(randoms, kind)

        # Rare events: the rate is the mean, and its sign says whether they are wanted.
        counted = kind["binary"] | kind["mostly-zero"]
        rate = np.minimum(2 * 25 ** randoms.one() / self.replications, 0.4)
        rate = np.minimum(rate * np.exp((0.2 + 0.8 * randoms.one()) * randoms.normals[1]), 0.6)
        sign = np.where(randoms.one() < 0.5, 1.0, -1.0)
        centre = np.where(counted, sign * rate, centre)
        width = np.where(counted, rate / 4, width)
        means = centre + width * randoms.normals[0]
        twin = no_twins(*centre.shape)
        means = np.where(counted, sign * np.clip(sign * means, *_RATES), means)
        if self.size > 2:
            twin[1], means[1] = np.where(kind["ties"], (twin[0], means[0]), (twin[1], means[1]))

        # A rare loss holds up to four times the variance of a design's ordinary noise.
        loss_rate = kind["rare-loss"] * np.minimum(20 ** randoms.one() / self.replications, 0.2)
        loss = std * 2 * randoms.each() / np.sqrt(np.maximum(loss_rate, _NO_LOSS))
        jumps = Jumps(
            chance=np.where(counted, sign * means, loss_rate),
            size=np.where(counted, sign, loss),
            varies=kind["mostly-zero"].astype(np.float64),
        )
        noise = np.sqrt(
            np.where(counted, rate * (1 + jumps.varies - rate), std**2 + loss_rate * loss**2)
        )

        mean_time = np.exp(1.8 * randoms.one() ** 1.5 * (2 * randoms.each() - 1))  # up to 36-fold
        skewed_noise = randoms.one() < np.where(kind["growing"], 0.8, 0.4)
        skew = np.where(skewed_noise, 0.9 * (1.5 * randoms.one() - 0.5), 0.0)
        smooth = LognormalLaw(
            mean=np.where(counted, 0.0, means - loss_rate * loss),
            std=np.where(counted, 0.0, std),
            mean_time=mean_time / (mean_time.cumsum(axis=0)[-1] / self.size),
            noise_shape=np.zeros_like(skew) if self._common else skew,  # shared noise must add
            time_shape=1.1 * randoms.one(),
            correlation=np.where(randoms.one() < 0.4, 2 * randoms.one() - 1, 0.0),
        )
        loading = self._common * self._loadings(randoms)
        own_noise = np.sqrt(noise**2 - (loading * smooth.std) ** 2)
        return means, FamilyLaw(smooth, jumps, Prior(centre, width, own_noise, twin), loading)

    def _gaussian(
        self, randoms: _RandomParameters, kind: dict[str, Any]
    ) -> tuple[Floats, Floats, Floats]:
        """Return each design's centre, width and standard deviation."""
        error = self.replications**-0.5
        spread = error * 1.5 * 8 ** randoms.one()
        tail = ((randoms.one() < 0.35) | kind["growing"] | kind["rare-loss"]) & ~kind["pack"]
        behind = tail * 3 * 3 ** randoms.one() * randoms.each() ** 2  # a long tail of poor designs
        centre = spread * behind
        width = spread * np.where(kind["pack"], 0.05, 1 - 0.4 * tail)
        centre[0] -= (
            kind["pack"] * error * (1.5 + 2.5 * randoms.one()) + kind["ties"] * 1.5 * spread
        )

        std = np.exp(randoms.one() ** 1.5 * (2 * randoms.each() - 1))  # up to 7-fold
        way = np.where(randoms.each() < 0.5 + randoms.one(), 1.0, -1.0)  # overloaded, or idle
        std = np.where(kind["growing"], (1 + behind / 2) ** (2 * randoms.one() * way), std)

        size = 10 ** (1 + 8 * randoms.one())
        share = 0.6 * randoms.one()
        wild = kind["wild"] & ((dice := randoms.each()) < share) | kind["wild"] & (
            dice == dice.min(0)
        )
        wild[:2] = False
        return np.where(wild, size, centre), width, np.where(wild, size * std, std)

    def _loadings(self, randoms: _RandomParameters) -> Floats:
        """Return loadings for correlations from 0 to 0.99, often unequal and sometimes negative."""
        shared = 1 - 0.01 ** (randoms.one() * (1 - randoms.one() * (spin := randoms.each())))
        return np.sqrt(shared) * np.where((randoms.one() < 0.1) & (spin < 0.5), -1.0, 1.0)
