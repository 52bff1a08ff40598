"""What a user asks: the checked options, and the goal and the ending that they stand for."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import flag, number, positive, unknown, whole
from ocbas_gym.inference.endings import AtConfidence, Ending, OnBudget
from ocbas_gym.inference.goals.base import Goal
from ocbas_gym.inference.goals.best import Best
from ocbas_gym.inference.goals.outputs import checked_tolerance, objective_among, texts
from ocbas_gym.inference.goals.table import goal_for, goal_options

_DEFAULTS = {"common": False, "tolerance": 0.0, "confidence": None, "top": 1, "deadline": None}
_LISTS = "objective", "constraints"
_LEAST_CONFIDENCE = 0.5
_MOST_CONFIDENCE = 1 - 1e-6  # an observation is float32


@dataclass(frozen=True)
class Question:
    """The options of the environments, `select_best` and `plan` that say what is wanted."""

    common: bool = False  # replication j of every design has the same random inputs
    tolerance: float | dict[str, float] = field(default=0.0, hash=False)  # or by output
    confidence: float | None = None  # stop as soon as the choice is this sure
    top: int = 1  # how many designs to choose
    further: dict[str, Any] = field(default_factory=dict, hash=False)  # other options of a goal
    maximize: bool = False
    deadline: float | None = None  # of an environment. A live run's is by the clock

    goal: Goal = field(init=False, repr=False, compare=False)
    ending: Ending = field(init=False, repr=False, compare=False)

    @classmethod
    def of(cls, options: dict[str, Any], maximize: bool = False) -> "Question":
        """Build a question from options. One that is None keeps its default."""
        given = {name: value for name, value in options.items() if value is not None}
        named = {name: given.pop(name) for name in _DEFAULTS if name in given}
        return cls(**named, further=given, maximize=maximize)

    def __post_init__(self) -> None:
        self._set("common", flag("common", self.common))
        self._set("maximize", flag("maximize", self.maximize))
        self._set("top", whole("top", self.top, 1, limits.DESIGNS))
        if self.confidence is not None:
            checked = number("confidence", self.confidence, _LEAST_CONFIDENCE, _MOST_CONFIDENCE)
            self._set("confidence", checked)
        self._set("tolerance", checked_tolerance(self.tolerance))
        self._set("further", _without_empty(self.further))
        top = {"top": self.top} if self.top > 1 else {}
        self._set(
            "goal", goal_for(self.further | top | {"tolerance": self.tolerance}, self.maximize)
        )
        self._set("ending", AtConfidence(self.confidence) if self.confidence else OnBudget())
        if self.deadline is not None:
            self._set("deadline", positive("deadline", self.deadline))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def among(self, outputs: Collection[str]) -> "Question":
        """Return the question with its objectives interpreted among these outputs."""
        written = self.further.get("objective", ())
        meant = tuple(objective_among(text, outputs, self.maximize) for text in written)
        if meant == written:
            return self
        return replace(self, further=self.further | {"objective": meant})

    def outputs_among(self, outputs: Collection[str]) -> list[str]:
        """Return the names of the outputs that it reads."""
        return self.among(outputs).goal.output_names

    @property
    def for_the_very_best(self) -> bool:
        """Whether it asks for the exact best design, from independent runs, on a budget or a
        deadline."""
        unusual = self.common or self.goal.tolerance or self.confidence
        return type(self.goal) is Best and not unusual

    @property
    def plain(self) -> bool:
        """The paper's question: the very best design, from independent runs, on a budget."""
        return self.for_the_very_best and self.deadline is None

    def options(self) -> dict[str, Any]:
        always = {name: getattr(self, name) for name in _DEFAULTS if name != "deadline"}
        return always | self.further | ({"deadline": self.deadline} if self.deadline else {})


def _without_empty(options: dict[str, Any]) -> dict[str, Any]:
    """Drop any empty list of objectives or constraints."""
    lists = {name: texts(name, options[name]) for name in _LISTS if name in options}
    return {name: value for name, value in (options | lists).items() if lists.get(name, True)}


def question_options() -> list[str]:
    return list(dict.fromkeys([*_DEFAULTS, *goal_options()]))


def refuse_unknown(function: Callable[..., Any], further: dict[str, Any]) -> None:
    """Refuse a keyword that neither `function` nor any goal has, and suggest the closest name."""
    for name, value in further.items():
        if value is not None and name not in question_options():
            parameters = inspect.signature(function).parameters.values()
            own = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
            raise unknown("option", name, dict.fromkeys([*own, *goal_options()]))


def asked_in(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that belong to the question and are not at their defaults."""
    return {
        name: value
        for name, value in options.items()
        if name in question_options() and value != _DEFAULTS.get(name)
    }
