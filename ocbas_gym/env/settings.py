"""The validated settings of an episode."""

import functools
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.env.observation.table import TableView
from ocbas_gym.env.observation.views import FLAT_VIEWS, VIEWS, AskingView, DesignsView
from ocbas_gym.errors import (
    InputError,
    OutputError,
    flag,
    matching,
    number,
    one_of,
    positive,
    whole,
)
from ocbas_gym.inference.goals.table import check_size
from ocbas_gym.inference.pace import STEP_REPLICATIONS, check_warmup
from ocbas_gym.inference.question import Question
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.families.base import BaseFamily
from ocbas_gym.support.arrays import Floats

_ASKED = "common", "tolerance", "confidence", "top"
_REWARDS = "correct", "opportunity_cost", "dense", "informed", "guided", "time"


@dataclass(frozen=True)
class Settings:
    """Most fields are options of every id, which envs/README.md explains."""

    problem: Problem
    budget: float
    warmup: float
    step_budget: float
    warmup_replications: int
    step_replications: int = STEP_REPLICATIONS
    grant: str = "time"
    action: str = "shares"
    reward: str = "correct"
    shuffle: bool = True
    view: str = "designs"
    common: bool = False
    tolerance: float | dict[str, float] = field(default=0.0, hash=False)
    confidence: float | None = None
    top: int = 1
    further: dict[str, Any] = field(
        default_factory=dict, hash=False
    )  # the question's other options
    answer: str = "means"
    truth: bool = False
    clocks: bool = False
    steps_in_budget: int = 0  # if it is not 0, `step_budget` is that part of any budget
    env_id: str = CUSTOM

    def __post_init__(self) -> None:
        most = limits.REPLICATIONS_PER_GRANT
        budget = positive("budget", self.budget)
        step = budget / self.steps_in_budget if self.steps_in_budget else self.step_budget
        checked = {
            "budget": budget,
            "warmup": number("warmup", self.warmup),
            "step_budget": positive("step_budget", step),
            "warmup_replications": whole("warmup_replications", self.warmup_replications, 0, most),
            "step_replications": whole("step_replications", self.step_replications, 1, most),
            "grant": one_of("grant", self.grant, ("time", "replications")),
            "action": one_of("action", self.action, ("shares", "design")),
            "reward": one_of("reward", self.reward, _REWARDS),
            "shuffle": flag("shuffle", self.shuffle),
            "view": one_of("view", self.view, VIEWS),
            "answer": one_of("answer", self.answer, ("means", "agent")),
            "truth": flag("truth", self.truth),
            "clocks": flag("clocks", self.clocks),
            **{name: getattr(self.question, name) for name in _ASKED},
            "problem": self.problem.in_common() if self.question.common else self.problem,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        by_factors = self.view == "table" and self.problem.size > limits.PARETO_DESIGNS
        check_size(self.question.goal, self.problem.size, by_factors)
        self._check_answer()
        self._check_reward()
        self._check_sizes()
        self._check_deadline()
        self._check_absent_designs()

    def _check_answer(self) -> None:
        if not self.asks:
            return
        if self.reward in ("dense", "informed"):
            raise InputError(
                f"reward={self.reward!r} scores the design with the best mean, so it does not "
                "work with answer='agent'. Use reward='correct' or 'guided'."
            )
        if self.action == "design" and self.question.goal.most_chosen(self.problem.size) > 1:
            raise InputError(
                "action='design' names one design, and this answer may have several. With "
                "answer='agent', use action='shares'."
            )

    def _check_reward(self) -> None:
        if self.truth and not self.has_truth:
            raise InputError(
                "truth=True needs the true means, which this problem does not have. Give the "
                "Simulator its true_means."
            )
        if not self.has_truth and self.reward not in ("dense", "time"):
            raise InputError(
                f"reward={self.reward!r} needs the true means, which this problem does not have. "
                "Use reward='dense', or give the Simulator its true_means."
            )
        if self.reward == "informed" and not self.problem.has_prior:
            raise InputError(
                "reward='informed' needs the prior that the instance was drawn from, which only "
                "OCBAS-Train-v0 and OCBAS-Random-v0 have. Use reward='dense' or 'correct'."
            )
        goal = self.question.goal
        if self.reward == "informed" and (goal.has_threats or goal.names_outputs):
            raise InputError(
                "reward='informed' is the chance of finding the best value, so it does not work "
                f"with {' or '.join(self.question.further)}. Use reward='dense' or 'correct'."
            )
        if self.reward in ("dense", "informed") and self.top > 1 and not goal.has_threats:
            raise InputError(
                f"reward={self.reward!r} is the chance of finding one design, so it does not work "
                f"with top={self.top}. Use reward='correct', or 'time' with a confidence."
            )
        if self.reward == "time" and not self.confidence:
            raise InputError(
                "reward='time' needs a confidence, or every episode takes the same time."
            )

    def _check_deadline(self) -> None:
        deadline = self.question.deadline
        if deadline and self.whole_replications:
            raise InputError(
                "A deadline is for grant='time', so it does not work with grant='replications', "
                "which ocba, kn and the families run under."
            )
        if deadline and deadline <= self.warmup:
            raise InputError(
                f"A deadline of {deadline:g} leaves nothing after the warm-up, which lasts "
                f"{self.warmup:g}. Raise the deadline or lower warmup."
            )

    def _check_absent_designs(self) -> None:
        goal = self.question.goal
        is_simple = not (self.common or self.confidence or goal.has_threats or self.top > 1)
        if self.problem.has_absent_designs and not is_simple:
            raise InputError(
                "Some of this family's tasks lack some of its designs, so it takes only the best "
                "design of one output, without common or a confidence."
            )

    def _check_sizes(self) -> None:
        option = "warmup_replications" if self.whole_replications else "warmup"
        check_warmup(
            self.budget, self.warmup_time, self.problem.size, option, getattr(self, option)
        )
        if self.steps > limits.STEPS:
            option = "step_replications" if self.whole_replications else "step_budget"
            raise InputError(
                f"A budget of {self.budget:g} takes {self.steps:.3g} steps; the limit is "
                f"{limits.STEPS:,}. Raise {option} or lower the budget."
            )
        if self.replications_per_grant > limits.REPLICATIONS_PER_GRANT:
            raise InputError(
                f"One step or warm-up could hold {self.replications_per_grant:.3g} replications; "
                f"the limit is {limits.REPLICATIONS_PER_GRANT:,}. Lower the step and the warm-up, "
                "or check that the budget and the run times are in the same unit."
            )

    @functools.cached_property
    def question(self) -> Question:
        asked = {name: getattr(self, name) for name in _ASKED}
        try:
            return Question.of(asked | self.further, self.problem.maximize).among(
                self.problem.outputs
            )
        except OutputError as error:
            raise error.listing(self.problem.outputs) from None

    @functools.cached_property
    def has_truth(self) -> bool:
        """Whether the true means of the goal's outputs are known, which scoring needs."""
        truths = [self.problem.true_means_of(each.name) for each in self.question.goal.outputs]
        return all(truth is not None for truth in truths)

    @property
    def known_costs(self) -> Floats:
        """The known values as costs, [output, design]. A simulated output's row is NaN."""
        known = self.problem.known
        costs = np.full((len(self.question.goal.outputs), self.problem.size), np.nan)
        for row, output in zip(costs, self.question.goal.outputs, strict=True):
            if (name := matching(output.name, self.problem.outputs)) in known:
                row[:] = output.sign * known[name]
        return costs

    @property
    def family(self) -> BaseFamily:
        """The problem, for something that only a family can do."""
        if not isinstance(self.problem, BaseFamily):
            raise InputError(
                f"{self.env_id} is no family here, so it has no instances to list, choose or learn "
                "from. envs/README.md lists the families."
            )
        return self.problem

    @property
    def asks(self) -> bool:
        """Whether an episode has one more step, whose action is the answer."""
        return self.answer == "agent"

    def new_view(self, episodes: int) -> DesignsView | TableView:
        designs = self.problem.size
        if self.view == "table":
            factors = len(self.problem.factors.each) if self.problem.factors else 0
            extras = self.clocks, self.problem.has_absent_designs
            return TableView(designs, self.action, self.question, factors, self.asks, *extras)
        view = FLAT_VIEWS[self.view](designs, self.action, self.question, episodes)
        return AskingView(view) if self.asks else view

    @property
    def whole_replications(self) -> bool:
        return self.grant == "replications"

    @property
    def warmup_time(self) -> float:
        """The warm-up's time. Under replication grants it is the mean time, or 0 if unknown."""
        if not self.whole_replications:
            return self.problem.size * self.warmup
        times = self.problem.mean_times
        return 0.0 if times is None else self.warmup_replications * float(times.sum())

    @property
    def steps(self) -> float:
        """Roughly how many steps an episode has."""
        step = self.step_budget
        times = self.problem.mean_times
        if self.whole_replications and times is not None:
            step = self.step_replications * float(times.mean())
        steady = (self.budget - self.warmup_time) / step
        growth = self.question.ending.growth(self.problem.size, self.action == "design")
        return math.log1p(steady * growth) / growth if growth and steady > 0 else steady

    @property
    def replications_per_grant(self) -> float:
        """The most replications expected in one step or the warm-up, or 1 if that is unknown."""
        if self.whole_replications:
            return max(self.step_replications, self.problem.size * self.warmup_replications)
        if self.problem.mean_times is None:
            return 1.0
        rates = 1 / self.problem.mean_times
        return float(
            max(min(self.step_budget, self.budget) * rates.max(), self.warmup * rates.sum())
        )

    def options(self) -> dict[str, Any]:
        """Return the options to store with results. `truth` and `clocks` change no result, and
        are left out. So is the default `answer`."""
        left_out = ["truth", "clocks", *([] if self.asks else ["answer"])]
        own = {name: getattr(self, name) for name in OPTIONS if name not in left_out}
        return own | self.question.options()


_NOT_OPTIONS = "problem", "further", "steps_in_budget", "env_id"
OPTIONS = [each.name for each in fields(Settings) if each.name not in _NOT_OPTIONS]
