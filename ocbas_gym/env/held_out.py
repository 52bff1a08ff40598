"""Labels for what a policy was trained on, and whether a score is held out from that.

A label is an id, which for a family means its training split. "ID@test" names another split, and
"OCBAS-Custom-v0@" with a digest names one problem of the user's own.
"""

from collections.abc import Collection, Sequence

from ocbas_gym.env.catalogue import CUSTOM, resolve
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.settings import Settings
from ocbas_gym.problems.families.base import TRAIN, BaseFamily


def labels_of(settings: Settings) -> tuple[str, ...]:
    """Return the labels of what these episodes play."""
    problem = settings.problem
    if settings.env_id == CUSTOM:
        return tuple(f"{CUSTOM}@{own}" for own in dict.fromkeys(problem.fingerprints)) or (CUSTOM,)
    return (_label(settings.env_id, problem.split if isinstance(problem, BaseFamily) else TRAIN),)


def _label(env_id: str, split: str) -> str:
    return env_id if split == TRAIN else f"{env_id}@{split}"


def checked_label(text: str) -> str:
    spelling, _, part = text.partition("@")
    env_id = resolve(spelling, {})[0]
    if part and env_id != CUSTOM:
        settings_for(env_id, {"split": part})
    return _label(env_id, part or TRAIN)


def is_held_out(settings: Settings, trained_on: Collection[str] | None) -> bool | None:
    """Return whether a policy was trained on none of these instances, or None if its labels do not
    say."""
    if trained_on is None:
        return None
    labels = [trained_on] if isinstance(trained_on, str) else trained_on
    seen = {label.removesuffix(f"@{TRAIN}") for label in labels}
    played = set(labels_of(settings))
    problem = settings.problem
    if isinstance(problem, BaseFamily) and problem.split in problem.overlapping_splits:
        played |= {_label(settings.env_id, split) for split in problem.overlapping_splits}
    if played & seen:
        return False
    return None if settings.env_id == CUSTOM and CUSTOM in seen else True


def is_unseen(env_id: str, trained_on: Collection[str] | None) -> bool:
    """Return whether a policy says that it was trained on no split of this id."""
    return trained_on is not None and env_id not in (x.partition("@")[0] for x in trained_on)


class Described:
    """What each kind of environment says about the instances that it plays."""

    settings: Settings

    @property
    def instances(self) -> Sequence[int]:
        """On a family, the numbers of the instances in this split."""
        return self.settings.family.instances

    @property
    def labels(self) -> tuple[str, ...]:
        """What a policy that is trained here should give as its `trained_on`."""
        return labels_of(self.settings)
