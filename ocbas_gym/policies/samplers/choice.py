"""Finding the sampler for a policy."""

from typing import Any

from ocbas_gym.env.observation.views import FLAT_VIEWS, VIEWS
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.policies.declarations import declared_kinds
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.policies.samplers.external import ExternalSampler
from ocbas_gym.policies.samplers.rules import RuleSampler
from ocbas_gym.policies.samplers.table import TableSampler


def sampler_for(policy: Any, study: LiveStudy) -> Sampler:
    """Return the policy's own sampler, or else one that shows it the observations of its view.

    Raises InputError if the policy cannot run this study.
    """
    if hasattr(policy, "propose"):
        return ExternalSampler(policy)
    if own := hasattr(policy, "live_sampler") and policy.live_sampler(study):
        return own
    if getattr(policy, "wrap", None):
        raise InputError("A live study has no environment, so it cannot use an Agent's wrappers.")
    view = one_of("view", declared_kinds(policy).get("view", "designs"), VIEWS)
    return RuleSampler(policy, study) if view in FLAT_VIEWS else TableSampler(policy, study)
