"""A user's agent, run as in an ordinary Gymnasium loop: one episode and one step at a time."""

import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ocbas_gym.env.observation import contenders
from ocbas_gym.env.observation.table import as_batch
from ocbas_gym.errors import InputError
from ocbas_gym.policies.adapters.stable_baselines import behind_its_statistics
from ocbas_gym.policies.declarations import declared_kinds
from ocbas_gym.support.arrays import Array


class Agent:
    """An agent that has a memory, was trained behind wrappers, or is a bare torch module.

    It plays the episodes in order, so it has the outcomes that it has in a `gym.make` loop on the
    same seed. That is far slower than a policy that takes a batch.

    Args:
        act: A function from one observation to one action; a Stable-Baselines3 model, which keeps
            its `VecNormalize`; or a torch module, whose output is the shares or, under
            `action="design"`, a score for each choice.
        wrap: A function that puts an environment inside the wrappers that the agent expects. It is
            called once for each id and budget, and the episodes then run in this process.
        reset: Called with no arguments before each episode, to clear the agent's memory. By
            default it is `act.reset`, if there is one.
        view: "designs", "contenders" or "table". By default it follows from the input size.
        action: "shares" or "design". By default it follows a model's action space, or is "shares".
        grant: "time" or "replications", if the agent needs one.
        trained_on: The ids that it was trained or chosen on.
        ignores_budget: Promises that it does not read `budget_left`, so one pass gives a curve.
        name: Its label in results.
        answer: "agent", if it makes the final selection itself.

    Each of the last seven can instead be an attribute of `act`.

    Example:
        >>> from gymnasium.wrappers import FrameStackObservation
        >>> from ocbas_gym import evaluate
        >>> def least_sampled(frames):  # it sees the last two observations
        ...     return frames[-1][2:-5:5].argmax()
        >>> agent = Agent(
        ...     least_sampled, wrap=lambda env: FrameStackObservation(env, 2), action="design"
        ... )
        >>> evaluate("OCBAS-Uniform-v0", agent, budget=1_000, episodes=20).correct.shape
        (1, 20)
    """

    is_sampled = False  # whether a model is to draw its actions

    def __init__(
        self,
        act: Any,
        *,
        wrap: Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]] | None = None,
        reset: Callable[[], object] | None = None,
        view: str | None = None,
        action: str | None = None,
        grant: str | None = None,
        trained_on: Sequence[str] | None = None,
        ignores_budget: bool | None = None,
        name: str | None = None,
        answer: str | None = None,
    ) -> None:
        if not (callable(act) or hasattr(act, "predict")):
            raise InputError(f"act must be a function, a model or a torch module, not {act!r}.")
        for label, given in (("wrap", wrap), ("reset", reset)):
            if given is not None and not callable(given):
                raise InputError(f"{label} must be a function, not {given!r}.")

        def declared(attribute: str, given: Any) -> Any:
            return getattr(act, attribute, None) if given is None else given

        self._act = act
        self._model = behind_its_statistics(act)  # or else the same
        self.wrap = wrap
        self._reset = declared("reset", reset)
        self.view = declared("view", view) or _evident_view(act)
        self.action = declared("action", action) or _evident_action(act)
        self.grant = declared("grant", grant)
        self.answer = declared("answer", answer) or declared_kinds(act).get("answer")
        self.clocks = declared_kinds(act).get("clocks", False)
        self.trained_on = declared("trained_on", trained_on)
        self.ignores_budget = bool(declared("ignores_budget", ignores_budget))
        self.name = str(declared("name", name) or getattr(act, "__name__", type(act).__name__))
        self._state: Any = None
        self._starting = True
        self._discrete = self.action == "design"
        if is_torch_module(act) and not hasattr(act, "predict") and not self.action:
            logging.getLogger("ocbas_gym").info(
                f"{self.name}'s outputs are taken as shares. If they are scores to choose one "
                "design by, give it the attribute action = 'design'."
            )

    def fit_to(self, observations: gym.Space[Any], actions: gym.Space[Any]) -> None:
        """Prepare for an environment that has these spaces, inside any wrappers."""
        self._discrete = isinstance(actions, gym.spaces.Discrete)
        takes = getattr(getattr(self._act, "observation_space", None), "shape", None)
        if self.wrap and takes not in (None, observations.shape):
            raise InputError(
                f"{self.name} takes observations of shape {takes}, but its wrappers give "
                f"{observations.shape} here. Check the Agent's wrap and view."
            )

    def put_inside(self, bare: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        """Return the environment inside the agent's wrappers, and prepare the agent for it."""
        env = self.wrap(bare) if self.wrap else bare
        if getattr(env, "unwrapped", None) is not bare:
            raise InputError(f"wrap must return the environment it is given, wrapped, not {env!r}.")
        self.fit_to(env.observation_space, env.action_space)
        self._model = behind_its_statistics(self._act, env)
        return env

    def begin_episode(self) -> None:
        self._state = None
        self._starting = True
        if callable(self._reset):
            self._reset()

    def act_on(self, observation: Any) -> Any:
        if hasattr(self._act, "predict"):
            action, self._state = self._model.predict(
                observation,
                state=self._state,
                episode_start=np.array([self._starting]),
                deterministic=not self.is_sampled,
            )
            self._starting = False
            return action
        if is_torch_module(self._act):
            return self._output_of_module(observation)
        return self._act(observation)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """Act as a Stable-Baselines3 model does, on one observation or a batch of one, without
        wrappers."""
        if episode_start is not None and np.any(episode_start):
            self.begin_episode()
        if isinstance(observation, Mapping):
            table, batched = as_batch(observation)
            rows: Any = [
                dict(zip(table, own, strict=True)) for own in zip(*table.values(), strict=True)
            ]
        else:
            batched = np.ndim(observation) > 1
            rows = observation if batched else [observation]
        if len(rows) != 1:
            raise InputError(f"{self.name} plays one episode at a time, not {len(rows)}.")
        action = np.array(self.act_on(rows[0]))
        return (action[None] if batched else action), None

    def _output_of_module(self, observation: Any) -> Any:
        torch = sys.modules["torch"]
        weights = next(self._act.parameters(), torch.zeros(0))
        inputs = torch.as_tensor(
            np.asarray(observation), dtype=weights.dtype, device=weights.device
        )
        try:
            with torch.no_grad():
                outputs = self._act(inputs[None])
        except (RuntimeError, TypeError) as error:
            raise InputError(
                f"{self.name} cannot take an observation of shape {tuple(inputs.shape)}: {error} "
                "Give Agent a function that turns an observation into its action."
            ) from error
        if not isinstance(outputs, torch.Tensor):
            raise InputError(
                f"{self.name} returns a {type(outputs).__name__}, not one tensor. Give Agent a "
                "function that turns an observation into its action."
            )
        numbers = outputs.cpu().numpy().reshape(-1)
        if not self._discrete:
            return numbers
        return numbers.argmax() if len(numbers) > 1 else numbers[0]

    def __repr__(self) -> str:
        return f"Agent({self.name})"


def is_torch_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def is_built_for(policy: Any, width: int) -> bool:
    """Return whether a policy evidently takes observations of this width.

    A `SharedPolicy` takes those of any number of designs, as long as they have no deadline.
    """
    act = policy._act if isinstance(policy, Agent) else policy
    any_size = getattr(getattr(act, "policy", act), "serves_any_size", False)
    return any_size or _input_width(act) == width


def _input_width(act: Any) -> int | None:
    """Return the input width, from the observation space or else from the first layer."""
    shape = getattr(getattr(act, "observation_space", None), "shape", None)
    if not shape and is_torch_module(act):
        shape = [each.in_features for each in act.modules() if hasattr(each, "in_features")][:1]
    return shape[-1] if shape else None


def _evident_view(act: Any) -> str | None:
    """Infer the view. No number of designs makes the default view as wide as the contenders
    view."""
    if declared_kinds(act).get("view") == "table":
        return "table"
    return "contenders" if _input_width(act) == contenders.WIDTH else None


def _evident_action(act: Any) -> str | None:
    return "design" if isinstance(getattr(act, "action_space", None), gym.spaces.Discrete) else None
