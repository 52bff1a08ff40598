"""The base class of every problem."""

import copy
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ocbas_gym.engine.grants import Running
from ocbas_gym.engine.law import Law
from ocbas_gym.errors import InputError, design_count, flag, output_named
from ocbas_gym.inference.beliefs.one_output.posterior import Prior
from ocbas_gym.problems.outputs import Draws, KnownLaw, TimeLaw, Uncompiled, fixed_draws
from ocbas_gym.space.factors import Factors
from ocbas_gym.support.arrays import Bools, Floats, Ints, Words
from ocbas_gym.tables.log import TIME


class Problem(ABC):
    """A set of designs and the *law*, or distribution, of their replications. It is immutable.

    `true_means` and `mean_times` have an entry for each design, or are None if unknown. A problem
    that draws a new instance for each episode gives their averages over instances. A problem with
    several outputs names them in `output_means`, and its `law` and `true_means` are those of the
    first.
    """

    compiled = True  # whether its law runs without Python
    shares_inputs = True  # whether it can run on common random numbers
    _common = False  # whether this copy runs under common random numbers
    budget_scale = 1.0  # multiplies its id's default budget
    drawn = False  # whether each episode has its own instance
    has_absent_designs = False  # whether some of its instances lack some of the designs
    has_prior = False  # whether `prior` returns the distribution of the instances

    def __init__(
        self,
        names: Sequence[str],
        true_means: Floats | None,
        mean_times: Floats | None,
        maximize: bool = False,
    ) -> None:
        self.size = design_count(len(names))
        self.names = tuple(names)
        self.true_means = true_means
        self.mean_times = mean_times
        self.maximize = flag("maximize", maximize)
        self.output_means: dict[str, Floats | None] = {"value": true_means}
        self.known: dict[str, Floats] = {}  # exact properties of the designs, such as a price
        self.factors: Factors | None = None

    @property
    def outputs(self) -> list[str]:
        """The names that an objective or a constraint may use."""
        return list(
            dict.fromkeys([*self.output_means, *self.known, *([] if self.drawn else [TIME])])
        )

    def true_means_of(self, output: str) -> Floats | None:
        every = {TIME: self.mean_times} | self.output_means | self.known
        return every[self.output_named(output)]

    def output_named(self, name: str) -> str:
        return output_named(name, self.outputs, "The problem")

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        """Return the sources from which a batch draws each of these outputs."""
        runs = self.law_within(episodes, budget)
        named = [self.output_named(output) for output in outputs]
        return [self._draws_of(output, runs, episodes) for output in named]

    def _draws_of(self, output: str, runs: Law, episodes: int) -> Draws:
        if output in self.known:
            law: Law = KnownLaw(runs, self.known[output])
        elif output == TIME:
            law = TimeLaw(runs)
        elif output == "value" and self.drawn:
            return Draws(runs, partial(self.new_instances, runs), np.zeros(episodes, bool))
        else:
            law = self._law_of(output, runs)
        law = law if self.compiled else Uncompiled(law)
        return fixed_draws(law, self.true_means_of(output), episodes, output in self.known)

    def _law_of(self, output: str, runs: Any) -> Law:
        """Return the law of a simulated output. A problem with several outputs overrides this."""
        return runs

    @abstractmethod
    def law(self, episodes: int) -> Law:
        """Return the law of a batch: a NamedTuple of arrays whose `draw` method numba can
        compile."""

    def law_within(self, episodes: int, budget: float) -> Law:
        """Return the law for this budget. A user's simulator needs it to detect that time has
        stalled."""
        return self.law(episodes)

    def instances_of(self, seeds: Words, numbers: Ints, keys: Words) -> Words:
        """Return what identifies the instance of each episode, given its seed, its number under
        that seed, and the key of its random numbers."""
        return keys

    def present(self, instances: Words) -> Bools:
        """Return [design, instance]: whether the instance has the design."""
        return np.ones((self.size, len(instances)), bool)

    def new_instances(self, law: Any, episodes: Ints, instances: Words) -> Floats | None:
        """Set up these instances in `law`, and return their true means [design, episode]."""
        return None if self.true_means is None else self.true_means[:, None]

    def prior(self, law: Any) -> Prior | None:
        """Return the prior that the instances in `law` were drawn from, for `reward="informed"`."""
        return None

    def in_common(self) -> "Problem":
        """Return this problem under common random numbers, in which all designs share one
        stream."""
        if not self.shares_inputs:
            raise InputError(
                f"common=True is not supported on {type(self).__name__}, whose designs have no "
                "random inputs to share. It works on Smoke, the other models, Restock, Roster, "
                "Learners, Train and Custom."
            )
        paired = copy.copy(self)
        paired._common = True
        return paired

    def shared_noise(self, law: Any, running: Running, counts: Floats) -> Floats | float:
        """Return the part of each slot's total that all designs share, for a problem with a
        prior."""
        return 0.0

    def describe(self) -> dict[str, Any]:
        """Return what a result file records about this problem."""
        each = (self.output_means | self.known).items()
        means = {name: None if own is None else own.tolist() for name, own in each}
        return ({} if list(self.output_means) == ["value"] else {"outputs": means}) | {
            "kind": type(self).__name__,
            "designs": list(self.names),
            "maximize": self.maximize,
            "true_means": None if self.true_means is None else self.true_means.tolist(),
            "mean_times": None if self.mean_times is None else self.mean_times.tolist(),
        }

    @property
    def fingerprints(self) -> list[str]:
        """A digest of the true means of each fixed problem that it plays, if they are known."""
        means = [own for own in self.output_means.values() if own is not None]
        text = repr([np.sort(own).tolist() for own in means])
        return [hashlib.sha256(text.encode()).hexdigest()[:12]] if means else []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self.size} designs>"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # Gymnasium copies an environment's arguments, and a log can be large


def numbered(designs: int) -> list[str]:
    return [str(design + 1) for design in range(design_count(designs))]


def no_twins(designs: int, episodes: int) -> Ints:
    return np.repeat(np.arange(designs)[:, None], episodes, axis=1)


def tiled(values: Floats, episodes: int) -> Floats:
    """Repeat one value for each design into [design, episode]."""
    return np.repeat(np.asarray(values, np.float64)[:, None], episodes, axis=1)


def by_output(option: str, given: Any) -> dict[str, Any]:
    """Return a dict by output name. Anything but a mapping belongs to the single output "value"."""
    if not isinstance(given, Mapping):
        return {"value": given}
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"{option} must map each output's name to its numbers, not {given!r}.")
    return dict(given)
