"""Allocation policies. Each has Stable-Baselines3's `predict`, and sees only the observation."""

from typing import TYPE_CHECKING

from ocbas_gym.system.exports import on_first_use

if TYPE_CHECKING:
    from ocbas_gym.policies.agent import Agent
    from ocbas_gym.policies.aoap import AOAP
    from ocbas_gym.policies.baselines import EA, OCBA, OCBAS, CappedOCBAS, ShrunkOCBAS
    from ocbas_gym.policies.eoc import EOC
    from ocbas_gym.policies.halving import SequentialHalving
    from ocbas_gym.policies.knowledge_gradient import KnowledgeGradient
    from ocbas_gym.policies.learned import Learned
    from ocbas_gym.policies.mocba import MOCBA
    from ocbas_gym.policies.ocba_m import OCBAm
    from ocbas_gym.policies.paired import Paired
    from ocbas_gym.policies.rule import Evidence, Rule
    from ocbas_gym.policies.score import SCORE
    from ocbas_gym.policies.thompson import TopTwoThompson
    from ocbas_gym.policies.threats import Threats

__all__ = [
    "AOAP",
    "EA",
    "EOC",
    "MOCBA",
    "OCBA",
    "OCBAS",
    "SCORE",
    "Agent",
    "CappedOCBAS",
    "Evidence",
    "KnowledgeGradient",
    "Learned",
    "OCBAm",
    "Paired",
    "Rule",
    "SequentialHalving",
    "ShrunkOCBAS",
    "Threats",
    "TopTwoThompson",
]

_HOMES = {
    "AOAP": "aoap",
    "Agent": "agent",
    "CappedOCBAS": "baselines",
    "EA": "baselines",
    "EOC": "eoc",
    "Evidence": "rule",
    "KnowledgeGradient": "knowledge_gradient",
    "Learned": "learned",
    "MOCBA": "mocba",
    "OCBA": "baselines",
    "OCBAS": "baselines",
    "OCBAm": "ocba_m",
    "Paired": "paired",
    "Rule": "rule",
    "SCORE": "score",
    "SequentialHalving": "halving",
    "ShrunkOCBAS": "baselines",
    "Threats": "threats",
    "TopTwoThompson": "thompson",
}
__getattr__, __dir__ = on_first_use(__name__, _HOMES)
