"""The leaderboard's protocol: which ids, options, budgets and episodes. See baselines/README.md."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ocbas_gym.benchmark.protocol import even_budgets
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.held_out import is_held_out
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError, flag, one_of
from ocbas_gym.problems.families.own import Family
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.display.text import counted

SEED = 271_828_182  # no small number, which someone may well have trained on
_NAMES = {
    "paper": ("Smoke", "Uniform", "Gaussian", "Correlated"),
    "stress": ("Slippage", "Costly", "HeavyTail"),
    "models": ("Inventory", "FlowLine", "Queue", "Reliability", "Classifiers"),
}
SUITES = {suite: [f"OCBAS-{name}-v0" for name in names] for suite, names in _NAMES.items()}
SUITES["all"] = [env_id for ids in SUITES.values() for env_id in ids]
_SIMULATED = "Restock", "Roster", "Terrain"
CONFIDENCE = 0.95
_DEADLINE = 0.2  # of the budget
_RECORDED_BUDGETS = 0.02, 0.05, 0.1, 0.2, 0.5, 1.0
_EPISODES_OF_A_TASK = 20  # of a user's family
_EPISODES_OF_A_FAMILY = 200, 2_000  # the fewest and the most


def short(env_id: str) -> str:
    return env_id.split("-")[1]


@dataclass(frozen=True)
class Track:
    """A track of the leaderboard. By default the score is the PCS averaged over ten fixed
    budgets."""

    name: str = "independent"
    episodes: int = 20_000
    anchors: tuple[str, str] = "ocbas", "learned"  # whose episodes ship, for paired differences
    measure: str = "mean PCS over ten budgets"
    sign: int = 1  # -1 if a lower score is better
    to_match: tuple[str, ...] = "ocbas", "ocbas-shrunk"  # whose final PCS a budget is found for
    matched_in: str = "independent"  # the track in which they were played
    cost: str = "opportunity cost"  # reported relative to the first of `to_match`
    reported: tuple[str, ...] = ()  # further columns of each id
    own_ids: tuple[str, ...] = ()  # if it has no suites
    seed: int = SEED

    @property
    def suites(self) -> dict[str, list[str]]:
        return {"all": [f"OCBAS-{name}-v0" for name in self.own_ids]} if self.own_ids else SUITES

    @property
    def points(self) -> int:
        """The number of budgets."""
        return 10

    def ids(self, suite: str) -> list[str]:
        return self.suites[one_of("suite", suite, self.suites)]

    def options(self, env_id: str) -> dict[str, Any]:
        return {"budgets": even_budgets(env_id, {})}

    def settings(self, env_id: str) -> Settings:
        """Return the id's default settings, on the instances that are scored."""
        return settings_for(env_id, {})

    def passes(self, env_id: str) -> list[dict[str, Any]]:
        """Return the options of each `evaluate` call that makes up a policy's curve on this id."""
        return [self.options(env_id)]

    def tasks(self, env_id: str, episodes: int) -> tuple[Ints, Ints] | None:
        """Return each episode's task and that task's group, if the intervals are over tasks."""
        return None

    def figures(self, summary: dict[str, Any]) -> list[float]:
        """Return the values of the `reported` columns."""
        return []

    def seen_by(self, trained_on: Collection[str] | None) -> set[str]:
        """Return the ids whose instances a policy was trained on. It gets no rank on those."""
        return set(trained_on or ())

    def is_broken(self, pcs: float, episodes: int) -> bool:
        """Return whether this share correct is too low for a policy to be ranked."""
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
        """Return the hardest tolerance: the nearest design that is not a best lies just outside
        it."""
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


class _Deadline(Track):
    def passes(self, env_id: str) -> list[dict[str, Any]]:
        budgets = self.options(env_id)["budgets"]
        return [{"budgets": [budget], "deadline": _DEADLINE * budget} for budget in budgets]


@dataclass(frozen=True)
class FamilyTrack(Track):
    """Policies train on these ids, and are scored on instances that training cannot draw."""

    split: str = "test"

    @property
    def suites(self) -> dict[str, list[str]]:
        every = super().suites
        return {short(env_id).lower(): [env_id] for env_id in every["all"]} | every

    def options(self, env_id: str) -> dict[str, Any]:
        return super().options(env_id) | {"split": self.split}

    def seen_by(self, trained_on: Collection[str] | None) -> set[str]:
        named = [i for i in self.ids("all") if any(f"{i}@" in x for x in trained_on or ())]
        return {i for i in named if is_held_out(self.settings(i), trained_on) is False}

    def settings(self, env_id: str) -> Settings:
        return settings_for(env_id, {"split": self.split})


@dataclass(frozen=True)
class _Tasks(FamilyTrack):
    """There are few enough instances for each to be played, and the intervals are over them."""

    budgets: tuple[float, ...] = _RECORDED_BUDGETS
    family: Family | None = None  # of the custom id

    @property
    def points(self) -> int:
        return len(self.budgets)

    def options(self, env_id: str) -> dict[str, Any]:
        own = {"problem": self.family} if self.family else {}
        return own | {"budgets": list(self.budgets), "split": self.split}

    def settings(self, env_id: str) -> Settings:
        own = {"problem": self.family} if self.family else {}
        return settings_for(env_id, own | {"split": self.split})

    def tasks(self, env_id: str, episodes: int) -> tuple[Ints, Ints]:
        family = self.settings(env_id).family
        seeds, numbers = np.full(episodes, self.seed, np.uint64), np.arange(episodes)
        tasks = family.instances_of(seeds, numbers, episode_keys(seeds, numbers)).astype(np.int64)
        return tasks, family.groups(tasks)


def track_of(family: Family) -> Track:
    """Return a track of a user's own family. Its reference rows are played with each score."""
    if not family.budgets:
        raise InputError("To score on a Family, give it a budget.")
    tasks = len(family.on_split("test").instances)
    episodes = int(np.clip(_EPISODES_OF_A_TASK * tasks, *_EPISODES_OF_A_FAMILY))
    return replace(
        cast(_Tasks, TRACKS["recorded"]),
        name="own",
        episodes=max(episodes, tasks),
        measure=f"mean PCS over {counted(len(family.budgets), 'budget')}, on test tasks",
        own_ids=(short(CUSTOM),),
        budgets=tuple(family.budgets),
        family=family,
    )


def _of_own_ids(name: str, rule: str, *ids: str) -> Track:
    """Return a track of ids that each have their own goal."""
    return Track(
        name,
        5_000,
        (rule, "learned"),
        to_match=("ea",),
        matched_in=name,
        cost="designs wrongly in or out",
        own_ids=ids,
    )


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
        _of_own_ids("constraints", "score", "Ladder", "ServiceLevel", "Staffing", "Spares"),
        _of_own_ids("pareto", "mocba", "Pareto25", "Tradeoff", "FastClassifiers"),
        _Deadline(
            "deadline",
            2_000,
            measure="mean PCS over ten budgets, each with a fifth as the deadline",
            to_match=("ocbas",),
            matched_in="deadline",
        ),
        FamilyTrack(
            "families",
            1_000,
            ("surface", "prior"),
            "mean PCS over ten budgets, on test instances",
            to_match=("surface",),
            matched_in="families",
            own_ids=_SIMULATED,
        ),
        FamilyTrack(
            "shifted",
            1_000,
            ("prior", "lookup"),
            "mean PCS over ten budgets, on shifted instances",
            to_match=(),
            own_ids=_SIMULATED,
            split="shifted",
        ),
        _Tasks(
            "recorded",
            600,
            ("ocbas", "prior"),
            "mean PCS over six budgets, on test tasks",
            to_match=(),
            own_ids=("Learners", "Tuning"),
        ),
    )
}


def track_for(name: str | None, common: bool, confidence: float | None) -> Track:
    """Return the named track. `common` and `confidence` are other ways to name two of them."""
    if confidence is not None and (confidence != CONFIDENCE or common):
        raise InputError(
            f"The leaderboard has a track for confidence={CONFIDENCE} without common. For any "
            "other goal, use compare."
        )
    implied = "confidence" if confidence else "common" if flag("common", common) else None
    if implied and name not in (None, implied):
        raise InputError(
            f"The {name} track cannot be combined with {implied}. Leave one of them out."
        )
    return TRACKS[one_of("track", name or implied or "independent", TRACKS)]
