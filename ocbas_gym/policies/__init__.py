"""Allocation policies. Each has Stable-Baselines3's `predict`, and sees only the observation."""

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
