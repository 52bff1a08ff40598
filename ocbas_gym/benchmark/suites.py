"""The leaderboard's protocol: which ids, options, budgets and episodes. See baselines/README.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocbas_gym.benchmark.protocol import even_budgets
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.errors import InputError, flag, one_of

SEED = 271_828_182  # no small number, which someone may well have trained on
_NAMES = {
    "paper": ("Smoke", "Uniform", "Gaussian", "Correlated"),
    "stress": ("Slippage", "Costly", "HeavyTail"),
    "models": ("Inventory", "FlowLine", "Queue", "Reliability", "Classifiers"),
}
SUITES = {suite: [f"OCBAS-{name}-v0" for name in names] for suite, names in _NAMES.items()}
SUITES["all"] = [env_id for ids in SUITES.values() for env_id in ids]
CONFIDENCE = 0.95


def short(env_id: str) -> str:
    return env_id.split("-")[1]


@dataclass(frozen=True)
class Track:
    """Budgets are fixed, and the score is the PCS averaged over ten of them."""

    name: str = "independent"
    episodes: int = 20_000
    anchors: tuple[str, str] = "ocbas", "learned"  # whose episodes ship, for paired differences
    measure: str = "mean PCS over ten budgets"
    sign: int = 1  # -1 if a lower score is better
    to_match: tuple[str, ...] = "ocbas", "ocbas-shrunk"  # whose final PCS a budget is found for
    reported: tuple[str, ...] = ()  # further columns of each id

    def ids(self, suite: str) -> list[str]:
        return SUITES[one_of("suite", suite, SUITES)]

    def options(self, env_id: str) -> dict[str, Any]:
        return {"budgets": even_budgets(env_id, {})}

    def figures(self, summary: dict[str, Any]) -> list[float]:
        """Those that are `reported`."""
        return []

    def is_broken(self, pcs: float, episodes: int) -> bool:
        """Whether this share correct loses a policy its rank."""
        return False


class _Common(Track):
    def ids(self, suite: str) -> list[str]:
        shared = [i for i in super().ids(suite) if i in ("OCBAS-Smoke-v0", *SUITES["models"])]
        if not shared:
            raise InputError(f"No id of the {suite} suite has random inputs to share.")
        return shared

    def options(self, env_id: str) -> dict[str, Any]:
        return super().options(env_id) | {"common": True}


class _Confidence(Track):
    def options(self, env_id: str) -> dict[str, Any]:
        """The worst case: the nearest design that is not a best lies just outside the tolerance."""
        settings = settings_for(env_id, {})
        means = np.unique(np.asarray(settings.problem.true_means))
        nearest = means[-1] - means[-2] if settings.problem.maximize else means[1] - means[0]
        tolerance = float(f"{0.9 * nearest:.3g}")
        return {
            "budgets": [100 * settings.budget],
            "confidence": CONFIDENCE,
            "tolerance": tolerance,
        }

    def figures(self, summary: dict[str, Any]) -> list[float]:
        return [summary["pcs"][0], summary["capped"]]

    def is_broken(self, pcs: float, episodes: int) -> bool:
        standard_error = (CONFIDENCE * (1 - CONFIDENCE) / episodes) ** 0.5
        return pcs < CONFIDENCE - 3 * standard_error


TRACKS = {
    track.name: track
    for track in (
        Track(),
        _Common("common", 5_000, ("paired", "learned"), "mean PCS on common random numbers"),
        _Confidence(
            "confidence",
            2_000,
            ("kn", "learned"),
            "time to stop, over ea's",
            sign=-1,
            to_match=(),
            reported=("correct", "capped"),
        ),
    )
}


def track_for(common: bool, confidence: float | None) -> Track:
    if confidence is None:
        return TRACKS["common" if flag("common", common) else "independent"]
    if confidence != CONFIDENCE or common:
        raise InputError(
            f"The leaderboard has a track for confidence={CONFIDENCE} without common. For any "
            "other goal, use compare."
        )
    return TRACKS["confidence"]
