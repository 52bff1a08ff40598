"""The policies to be scored, by label. An entry may hold a separate policy for each id."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ocbas_gym.benchmark.suites import TRACKS, short
from ocbas_gym.errors import InputError
from ocbas_gym.policies.lookup import as_played, as_policy
from ocbas_gym.support.display.text import distinct

_PLACEHOLDER = "{id}"


class PerId:
    """A policy for each id, as on the families track, where each is trained for its own id."""

    def __init__(self, policies: dict[str, Any]) -> None:
        self.policies = policies
        self.trained_on = declared_training(list(policies.values()))


def declared_training(runs: Sequence[Any], stated: Sequence[str] | None = None) -> list[str] | None:
    """Return the ids that any of the runs was trained on, or None if that is unknown."""
    each = [getattr(run, "trained_on", None) for run in runs]
    if stated is None and None in each:
        return None
    named = ([ids] if isinstance(ids, str) else ids or () for ids in (*each, stated))
    return sorted({str(env_id) for ids in named for env_id in ids})


def labelled(policies: Any, read: Callable[[Any], tuple[str, Any]] = as_policy) -> dict[str, Any]:
    """Return the policies by label, given one policy, a list or a mapping."""
    if isinstance(policies, Mapping):
        named = [(str(label), read(policy)[1]) for label, policy in policies.items()]
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        named = [read(policy) for policy in policies]
    else:
        named = [read(policies)]
    if not named:
        raise InputError("Give at least one policy to compare.")
    labels = distinct([label for label, _ in named])
    return {label: policy for label, (_, policy) in zip(labels, named, strict=True)}


def for_a_suite(policies: Any, ids: Sequence[str], deterministic: bool) -> dict[str, Any]:
    """Do as `labelled`, but also accept a mapping from ids to policies, or a path that holds
    {id}."""

    def read(spec: Any) -> tuple[str, Any]:
        if isinstance(spec, str | os.PathLike) and _PLACEHOLDER in (path := str(spec)):
            return path, read({i: path.replace(_PLACEHOLDER, short(i)) for i in ids})[1]
        if _is_by_id(spec):
            labels, own = zip(*map(read, spec.values()), strict=True)
            return labels[0], PerId(dict(zip(spec, own, strict=True)))
        label, policy = as_policy(spec)
        return label, as_played(policy, deterministic)

    return labelled([policies] if _is_by_id(policies) else policies, read)


def _is_by_id(spec: Any) -> bool:
    families = [*TRACKS["families"].ids("all"), *TRACKS["recorded"].ids("all")]
    return isinstance(spec, Mapping) and bool(spec) and all(key in families for key in spec)
