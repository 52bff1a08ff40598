"""The table of policy names, and the other ways to specify a policy."""

import os
from pathlib import Path
from typing import Any

from ocbas_gym.errors import InputError, flag, unknown
from ocbas_gym.policies.adapters.agent import Agent
from ocbas_gym.policies.adapters.sampled import sampled
from ocbas_gym.policies.adapters.stable_baselines import as_trained, load_policy
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.family.base import Fitted
from ocbas_gym.policies.family.lookup import Fixed, Lookup
from ocbas_gym.policies.family.prior import BlindPrior, Prior
from ocbas_gym.policies.learned.policy import Learned, LearnedV1
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.policies.rules.aoap import AOAP
from ocbas_gym.policies.rules.baselines import EA, OCBA, OCBAS, CappedOCBAS, ShrunkOCBAS
from ocbas_gym.policies.rules.control import EqualContenders, FirstContender
from ocbas_gym.policies.rules.eoc import EOC
from ocbas_gym.policies.rules.halving import SequentialHalving
from ocbas_gym.policies.rules.kn import KN
from ocbas_gym.policies.rules.knowledge_gradient import KnowledgeGradient
from ocbas_gym.policies.rules.mocba import MOCBA
from ocbas_gym.policies.rules.ocba_m import OCBAm
from ocbas_gym.policies.rules.paired import Paired
from ocbas_gym.policies.rules.score import SCORE
from ocbas_gym.policies.rules.thompson import TopTwoThompson
from ocbas_gym.policies.rules.threats import Threats
from ocbas_gym.policies.surface.policy import Surface
from ocbas_gym.support.imports import load_attribute, require_extra

_BUILT_IN: tuple[type[Policy], ...] = (
    EA,
    OCBA,
    OCBAS,
    ShrunkOCBAS,
    CappedOCBAS,
    KnowledgeGradient,
    AOAP,
    EOC,
    TopTwoThompson,
    SequentialHalving,
    Paired,
    OCBAm,
    Threats,
    SCORE,
    MOCBA,
    Learned,
    LearnedV1,
)
POLICIES = {policy.name: policy for policy in _BUILT_IN}
# These do not act on the ordinary observation.
_OTHERS = EqualContenders, FirstContender, KN, Surface, Prior, BlindPrior, Lookup, Fixed
NAMED: dict[str, Any] = POLICIES | {other.name: other for other in _OTHERS}


def as_policy(spec: Any) -> tuple[str, Any]:
    """Return a label and an object with `predict`, for anything that specifies a policy."""
    if isinstance(spec, str | os.PathLike):
        text = os.fspath(spec)
        if text.lower() in NAMED:
            return text.lower(), NAMED[text.lower()]()
        return text, as_policy(_load(text))[1]
    if isinstance(spec, type):
        return as_policy(spec())
    name = getattr(spec, "name", None) or getattr(spec, "__name__", type(spec).__name__)
    if hasattr(spec, "predict") or isinstance(spec, Procedure):
        return str(name), as_trained(spec)
    if hasattr(spec, "propose"):
        raise InputError(f"{name} is a sampler, so it runs only in select_best or an Experiment.")
    if callable(spec):
        return str(name), Agent(spec, name=str(name))
    raise InputError(
        f"{spec!r} is not a policy. Give a name, a weights file, an object with predict(), "
        "or a function of the observation."
    )


def is_built_in(policy: Any) -> bool:
    """Return whether it is compiled and keeps no state, so that threads can share it."""
    return type(policy) in NAMED.values() and not isinstance(policy, Surface | Fitted)


def as_played(policy: Any, deterministic: bool) -> Any:
    """Wrap a user's policy so that it samples its actions, unless it is to be `deterministic`."""
    is_ours = isinstance(policy, Policy | Procedure) or type(policy) in NAMED.values()
    return policy if flag("deterministic", deterministic) or is_ours else sampled(policy)


def _load(text: str) -> Any:
    path = Path(text)
    if path.suffix.lower() == ".zip":
        require_extra("stable_baselines3", "train", f"Loading {text}")
        return load_policy(path)
    if path.is_file() or path.suffix.lower() == ".json":
        return Learned(path)
    if (path / "weights.json").is_file():
        return Learned(path / "weights.json")
    if ":" in text:
        return load_attribute(text)
    raise InputError(
        f"{unknown('policy', text, NAMED)} A weights file, a Stable-Baselines3 .zip or a "
        "module:attribute also works."
    )
