"""The network of policies/learned/network.py in torch, as a Stable-Baselines3 actor-critic
policy."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ocbas_gym.env.observation.aiming import aimed
from ocbas_gym.env.observation.layout import DEADLINE_MARK, THREAT_MARK, layout_of
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.errors import InputError, warn
from ocbas_gym.policies.learned.features import BUDGET_LEFT, FEATURES
from ocbas_gym.policies.learned.network import FEATURES_FOR, Layer
from ocbas_gym.policies.learned.weights import Weights, save_weights
from ocbas_gym.policies.targets import in_grant_units

_NEVER = -1e4  # a score whose share is 0, yet whose gradient is finite


class SharedPolicy(ActorCriticPolicy):
    """Scores every design with the same layers, so it ignores their order and serves any number.

    The scores' softmax is a distribution over designs. To explore, the policy draws one design
    and gives it the whole step. Its deterministic action is the mean of that: the softmax itself.

    The critic sees only the budget left. One step's effect on the PCS is so small that the errors
    of a critic that sees the designs outweigh it, and mislead the actor.

    Args:
        *args: The arguments of `ActorCriticPolicy`, which an algorithm passes in.
        hidden: The widths of the layers. `net_arch` may give them too.
        **kwargs: The keyword arguments of `ActorCriticPolicy`.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from ocbas_gym.training import AllocationVecEnv
        >>> env = AllocationVecEnv("OCBAS-Train-v0", 8, reward="informed")
        >>> PPO(SharedPolicy, env, policy_kwargs={"hidden": [8]}).policy.hidden
        (8,)
    """

    serves_any_size = True
    _width = FEATURES  # stored weights may be of an earlier version, with fewer

    def __init__(self, *args: Any, hidden: Sequence[int] = (16, 16), **kwargs: Any) -> None:
        widths = kwargs.pop("net_arch", None)
        widths = widths.get("pi", []) if isinstance(widths, dict) else widths
        self.hidden = tuple(hidden if widths is None else widths)
        fixed: dict[str, Any] = {
            "activation_fn": nn.ReLU,
            "features_extractor_class": FlattenExtractor,
        }
        for name, only in fixed.items():
            if kwargs.get(name, only) is not only:  # an error would stop stored models from loading
                warn(
                    f"SharedPolicy ignores {name}: its weights must run without torch, so it "
                    f"always uses {only.__name__}."
                )
        super().__init__(*args, **kwargs | fixed)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"net_arch": list(self.hidden)}

    def load_state_dict(self, state_dict: Any, *args: Any, **kwargs: Any) -> Any:
        """Load the weights, and resize the layers to match them, whatever the stored arguments
        say."""
        shapes = [w.shape for k, w in state_dict.items() if k.startswith("actor") and w.ndim == 2]
        if shapes and shapes != [layer.weight.shape for layer in self.layers()]:
            self.hidden = tuple(s[0] for s in shapes[:-1])
            rate = self.optimizer.param_groups[0]["lr"]
            self._width = shapes[0][1]
            device = self.device
            self._build(lambda _: rate)
            self.to(device)
        return super().load_state_dict(state_dict, *args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        layers: list[nn.Module] = []
        for inputs, outputs in itertools.pairwise((self._width, *self.hidden, 1)):
            layers += [nn.Linear(inputs, outputs), nn.ReLU()]
        self.actor = nn.Sequential(*layers[:-1])
        self.actor.apply(lambda part: self.init_weights(part, gain=2**0.5))
        self.init_weights(self.actor[-1], gain=0.01)
        self.critic = nn.Linear(1, 1)
        self.init_weights(self.critic, gain=0.0)
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _inputs(self, obs: Any) -> tuple[Tensor, Tensor]:
        """Return the features [episode, design, feature], and the offsets that `Policy` adds to
        scores."""
        if (obs[:, -1] == THREAT_MARK).all() or (obs[:, -1] == DEADLINE_MARK).all():
            raise InputError(
                "SharedPolicy looks for the best mean of one output. For constraints, several "
                "objectives or a deadline, train MlpPolicy under view='contenders'."
            )
        if (obs < 0).any():
            raise InputError(
                "SharedPolicy needs the environment's own observations under view='designs'. "
                "Under VecNormalize, set norm_obs=False."
            )
        columns = np.ascontiguousarray(obs.cpu().numpy().T, np.float32)
        estimates = aimed(columns)[0] if layout_of(columns.T).has_goal else unpack(columns)
        short = estimates.replications < 2
        offset = np.log(in_grant_units(np.ones(short.shape), estimates))
        offset = np.where(short.any(axis=0), np.where(short, np.inf, -np.inf), offset)
        inputs = (
            torch.from_numpy(FEATURES_FOR[self._width](estimates)).permute(2, 1, 0).contiguous()
        )
        return inputs.to(self.device), torch.from_numpy(offset.T).float().to(self.device)

    def _log_shares(self, inputs: Tensor, offset: Tensor) -> Tensor:
        scores = self.actor(inputs).squeeze(-1) + offset
        # An infinite offset marks a step that goes to the designs short of two replications.
        return torch.where(offset.isinf(), offset.clamp(_NEVER, 0), scores).log_softmax(dim=1)

    def _value(self, inputs: Tensor) -> Tensor:
        return self.critic(inputs[:, 0, BUDGET_LEFT, None])

    def _act(self, log_shares: Tensor, deterministic: bool) -> Tensor:
        discrete = isinstance(self.action_space, spaces.Discrete)
        if deterministic:
            return log_shares.argmax(dim=1) if discrete else log_shares.exp()
        cumulative = log_shares.exp().cumsum(dim=1)
        point = torch.rand(len(cumulative), 1, device=self.device) * cumulative[:, -1:]
        design = (cumulative[:, :-1] <= point).sum(dim=1)
        return design if discrete else nn.functional.one_hot(design, log_shares.shape[1]).float()

    def _log_probability(self, log_shares: Tensor, actions: Tensor) -> Tensor:
        if isinstance(self.action_space, spaces.Discrete):
            return log_shares.gather(1, actions.long().reshape(-1, 1)).squeeze(1)
        return (actions * log_shares).sum(dim=1)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        inputs, offset = self._inputs(obs)
        log_shares = self._log_shares(inputs, offset)
        actions = self._act(log_shares, deterministic)
        return actions, self._value(inputs), self._log_probability(log_shares, actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        inputs, offset = self._inputs(obs)
        log_shares = self._log_shares(inputs, offset)
        entropy = -(log_shares.exp() * log_shares).sum(dim=1)
        return self._value(inputs), self._log_probability(log_shares, actions), entropy

    def get_distribution(self, obs: Any) -> CategoricalDistribution:
        log_shares = self._log_shares(*self._inputs(obs))
        return CategoricalDistribution(log_shares.shape[1]).proba_distribution(log_shares)

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(self._inputs(obs)[0])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self._act(self._log_shares(*self._inputs(observation)), deterministic)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Act as a Stable-Baselines3 policy does, but for any number of designs."""
        batch = torch.as_tensor(np.array(observation, np.float32, ndmin=2))
        with torch.no_grad():
            actions = self._predict(batch, deterministic).cpu().numpy()
        return (actions if np.ndim(observation) == 2 else actions[0]), state

    def layers(self) -> list[Layer]:
        """Return a copy of the actor's weights, for the network that runs without torch."""
        linear = [layer for layer in self.actor if isinstance(layer, nn.Linear)]
        return [
            Layer(*(p.detach().cpu().numpy().copy() for p in (x.weight, x.bias))) for x in linear
        ]

    def set_layers(self, layers: Sequence[Layer]) -> None:
        actor = {
            f"actor.{2 * depth}.{name}": torch.tensor(array)
            for depth, layer in enumerate(layers)
            for name, array in layer._asdict().items()
        }
        self.load_state_dict(actor, strict=False)

    def export(self, path: str | os.PathLike[str], trained_on: Sequence[str]) -> None:
        """Save a weights file, which runs without torch. `trained_on` lists the ids it has seen."""
        ids = (trained_on,) if isinstance(trained_on, str) else tuple(trained_on)
        save_weights(Path(path), Weights(self.layers(), ids, {}))
