"""The search as a policy."""

from typing import Any

from numpy.typing import ArrayLike

from ocbas_gym.errors import InputError
from ocbas_gym.inference.goals.limited import LimitedGoal
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.support.arrays import Array


class Surface:
    """Learns from the designs' factors, so that most designs need never run.

    It takes observations of `view="table"`, and gives its own answer under `answer="agent"`.
    docs/methods/surface.md has the method.

    Args:
        model: A `Model` to use in place of the Gaussian process. See docs/guides/extending.md.

    Example:
        >>> from ocbas_gym import Grid, select_best
        >>> def simulate(design, rng):
        ...     return rng.normal((design["x"] - 7) ** 2, 0.1), 1
        >>> select_best(simulate, Grid(x=range(50)), 80, policy=Surface()).best
        {'x': 7}
    """

    name = "surface"
    summary = "learns from the designs' factors, and gives its own answer"
    view = "table"
    answer = "agent"
    grant = "replications"
    action = "shares"
    warms_up = False  # it picks its first designs itself
    shares_seeds = False  # under `common` too, each of its runs has random inputs of its own
    needs_factors = True
    # It has no weights, but its constants were chosen with these models in view.
    trained_on = tuple(
        f"OCBAS-{name}-v0"
        for name in (
            *("FlowLine", "Inventory", "Shifts", "ServiceLevel", "Tradeoff"),
            *("Restock", "Roster", "Terrain"),
        )
    )

    model: Model | None = None

    def __init__(self, model: Model | None = None) -> None:
        if not (model is None or isinstance(model, Model)):
            raise InputError(f"model must be an instance of a Model's subclass, not {model!r:.80}.")
        self.model = model

    def live_sampler(self, study: LiveStudy) -> Sampler | None:
        """Return None for a subclass with a `predict` of its own, which is shown observations."""
        from ocbas_gym.policies.surface.sampler import SearchSampler  # which loads SciPy

        return SearchSampler(study) if type(self).predict is Surface.predict else None

    def refusal(self, goal: Question) -> str | None:
        """Return why it cannot pursue this goal in an environment, or None if it can."""
        if goal.deadline:
            return f"{self.name} hands out replications, so it does not go with a deadline."
        if goal.confidence:
            return (
                f"An environment stops by each design's own runs, which {self.name} does without. "
                "Leave confidence out, or use select_best."
            )
        if goal.goal.has_threats and not isinstance(goal.goal, LimitedGoal):
            return f"An observation does not show {self.name} this goal. Use select_best."
        return None

    def predict(
        self,
        observation: dict[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Choose the action, as a Stable-Baselines3 model does.

        Args:
            observation: One observation of `view="table"`, or a batch of them.
            state: What the last call returned, or None at first. It is far slower without.
            episode_start: For each episode, whether it has just begun.
            deterministic: Ignored, since the same observations always get the same actions.

        Returns:
            The action or actions, and the state to pass back in.

        Raises:
            InputError: If that is no such observation, or the designs have no factors.

        Example:
            >>> import gymnasium as gym
            >>> env = gym.make("OCBAS-Queue-v0", view="table", grant="replications")
            >>> Surface().predict(env.reset(seed=0)[0])[0].shape
            (16,)
        """
        from ocbas_gym.policies.surface.episode import actions_for  # which loads SciPy

        return actions_for(observation, state, episode_start, self.model)

    def __repr__(self) -> str:
        return "Surface()"
