"""The options that a policy declares it needs, and the checks that they fit the task."""

from typing import Any

from gymnasium import spaces

from ocbas_gym.env.observation import contenders
from ocbas_gym.env.observation.table import asks_for_an_answer
from ocbas_gym.env.observation.views import VIEWS
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.inference.question import Question


def declared_kinds(policy: Any) -> dict[str, Any]:
    """Return the `grant`, `action`, `view`, `answer` and `clocks` that a policy asks for."""
    kinds = {name: getattr(policy, name, None) for name in ("grant", "action", "view", "answer")}
    if isinstance(getattr(policy, "action_space", None), spaces.Discrete):
        kinds["action"] = "design"
    space = getattr(policy, "observation_space", None)
    if isinstance(space, spaces.Dict) and "episode" in space.spaces:
        kinds |= {"view": "table", "answer": "agent" if asks_for_an_answer(space) else "means"}
    elif space is not None:
        kinds["view"] = (
            "contenders" if contenders.is_its_space(space) else kinds["view"] or "designs"
        )
    declared: dict[str, Any] = {name: x for name, x in kinds.items() if isinstance(x, str)}
    has_clocks = isinstance(space, spaces.Dict) and "clocks" in space.spaces
    has_clocks = has_clocks or getattr(policy, "clocks", False) is True
    return declared | ({"clocks": True} if has_clocks else {})


def check_kinds(policy: Any, view: str, answer: str) -> None:
    declared = declared_kinds(policy)
    one_of("view", declared.get("view", view), VIEWS)
    for option, given in {"view": view, "answer": answer}.items():
        if (own := declared.get(option, given)) != given:
            raise InputError(
                f"{getattr(policy, 'name', 'This policy')} works under {option}={own!r}, not "
                f"{option}={given!r}. Leave the option out, and each policy runs under its own."
            )


def check_fit(policy: Any, designs: int, question: Question, given: spaces.Space[Any]) -> None:
    """Refuse a policy that could not run on the `given` observations, before any time is spent."""
    if refusal := hasattr(policy, "refusal") and policy.refusal(question):
        raise InputError(refusal)
    if designs > (most := getattr(policy, "most_designs", designs)):
        raise InputError(
            f"{policy.name} compares every pair of designs, so its limit is {most:,} designs, "
            f"not {designs:,}. Use the default policy."
        )
    shape = _shape_of(getattr(policy, "observation_space", None))
    any_size = getattr(getattr(policy, "policy", policy), "serves_any_size", False)
    if shape not in (None, _shape_of(given)) and not any_size:
        if isinstance(shape, dict):
            raise InputError(
                f"This policy takes tables of shapes {shape}, but these {designs} designs give "
                f"{_shape_of(given)}. It needs the designs, factors and outputs that it was "
                "trained on."
            )
        options = "" if question.plain else " and these options"
        raise InputError(
            f"This policy takes observations of shape {shape}, but an environment with {designs} "
            f"designs{options} gives {_shape_of(given)}. Train it with those, or under "
            "view='contenders'."
        )


def _shape_of(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: part.shape for name, part in sorted(space.items())}
    return getattr(space, "shape", None)
