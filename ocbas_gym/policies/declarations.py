"""What a policy says of how it must be run, and whether that fits the task."""

from typing import Any

from gymnasium import spaces

from ocbas_gym.errors import InputError, one_of
from ocbas_gym.observation import contenders
from ocbas_gym.observation.views import VIEWS
from ocbas_gym.study.question import Question


def declared_kinds(policy: Any) -> dict[str, str]:
    """The `grant`, `action` and `view` options that a policy asks to be run under, if it does."""
    kinds = {name: getattr(policy, name, None) for name in ("grant", "action", "view")}
    if isinstance(getattr(policy, "action_space", None), spaces.Discrete):
        kinds["action"] = "design"
    if (space := getattr(policy, "observation_space", None)) is not None:
        kinds["view"] = (
            "contenders" if contenders.is_its_space(space) else kinds["view"] or "designs"
        )
    return {name: kind for name, kind in kinds.items() if isinstance(kind, str)}


def check_fit(policy: Any, designs: int, view: str, question: Question) -> None:
    """Refuse a policy that could not run, before any time is spent."""
    own = one_of("view", declared_kinds(policy).get("view", view), VIEWS)
    if own != view:
        raise InputError(
            f"{getattr(policy, 'name', 'This policy')} works under view={own!r}, not "
            f"view={view!r}. Leave the option out, and each policy runs under its own."
        )
    if refusal := hasattr(policy, "refusal") and policy.refusal(question):
        raise InputError(refusal)
    if designs > (most := getattr(policy, "most_designs", designs)):
        raise InputError(
            f"{policy.name} compares every pair of designs, so its limit is {most:,} designs, "
            f"not {designs:,}. Use the default policy."
        )
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    needed = VIEWS[view](designs, "shares", question).observation_space().shape
    any_size = getattr(getattr(policy, "policy", policy), "serves_any_size", False)
    if shape not in (None, needed) and not any_size:
        options = "" if question.plain else " and these options"
        raise InputError(
            f"This policy takes observations of shape {shape}, but an environment with {designs} "
            f"designs{options} gives {needed}. Train it with those, or under view='contenders'."
        )
