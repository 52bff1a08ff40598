"""`score`: the leaderboard's protocol, for anyone's policy."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocbas_gym import limits
from ocbas_gym.benchmark.entrants import PerId, declared_training, for_a_suite
from ocbas_gym.benchmark.score_rows import Row, anchors_of, load_anchors, reference_rows, row_of
from ocbas_gym.benchmark.scoreboard import Scoreboard
from ocbas_gym.benchmark.suite_runs import Machinery, Played, play_id
from ocbas_gym.benchmark.suites import Track, track_for, track_of
from ocbas_gym.env.held_out import checked_label
from ocbas_gym.errors import InputError, whole
from ocbas_gym.problems.families.own import Family
from ocbas_gym.support.display.progress import progress_bar
from ocbas_gym.support.files import check_writable
from ocbas_gym.support.parallel.pools import checked_workers

_OF_ANY_FAMILY = "ea", "ocbas", "fixed", "lookup", "prior"


def score(
    policy: Any,
    suite: str | Family = "all",
    *,
    track: str | None = None,
    method: str | None = None,
    trained_on: Iterable[str] | str | None = None,
    common: bool = False,
    confidence: float | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    deterministic: bool = True,
) -> Scoreboard:
    """Score a policy as the leaderboard does. baselines/README.md has the protocol.

    Args:
        policy: Anything that `compare` takes. Several policies get a row each. If each family has
            its own, give a mapping from ids to policies, or a path such as "runs/{id}.zip".
        suite: "paper", "stress", "models" or "all". On a track of families, a family's name,
            such as "restock", or "all". A `Family` of your own is scored on its test split, beside
            reference policies that are played there too.
        track: "independent", which is the default, "common", "confidence", "constraints", "pareto",
            "deadline", "families", "shifted" or "recorded".
        method: Count the policies as training runs of the one method of this name.
        trained_on: What they were trained or chosen on, if they do not say so themselves: ids, or
            the `labels` of an environment.
        common: Another way to name the common track.
        confidence: 0.95, as another way to name the confidence track.
        episodes: Fewer than the protocol's, for a quick look that gets no rank.
        seed: Another seed than the protocol's, to check a row on fresh episodes. It gets no rank.
        out: A folder for the results. Each id's work is kept there as it finishes, so a killed run
            resumes.
        workers: How many cores to use. The default is all.
        executor: A `concurrent.futures` executor or a Dask client to run on.
        progress: Whether to show a progress bar.
        deterministic: If False, a model draws its actions as it did in training.

    Returns:
        A `Scoreboard`, which prints the policy among the leaderboard's rows.

    Raises:
        InputError: If there is no such track or suite, or the policy can run on none of its ids.

    Example:
        >>> board = score("ea", "stress", episodes=20)
        >>> board.official, board.matrix("ea").shape
        (False, (1, 3))
    """
    protocol = track_for(track, common, confidence)
    if is_own := isinstance(suite, Family):
        if protocol.name != "independent":
            raise InputError(
                f"A Family is a track of its own. Leave out the {protocol.name} track."
            )
        protocol = track_of(suite)
    elif not isinstance(suite, str):
        raise InputError(f"suite must be a suite's name or a Family, not {suite!r:.80}.")
    suite = suite if isinstance(suite, str) else "all"
    official = protocol
    if seed is not None:
        protocol = dataclasses.replace(protocol, seed=whole("seed", seed, 0, limits.SEED))
    ids = protocol.ids(suite)
    policies = for_a_suite(policy, ids, deterministic)
    episodes = (
        protocol.episodes if episodes is None else whole("episodes", episodes, 2, protocol.episodes)
    )
    methods = {method: list(policies.values())} if method else {k: [p] for k, p in policies.items()}
    if isinstance(trained_on, str):
        trained_on = [trained_on]
    seen = None if trained_on is None else list(map(checked_label, trained_on))
    if out is not None:
        check_writable(Path(out))
    machinery = Machinery(
        checked_workers(workers), executor, None if out is None else Path(out, "parts")
    )
    played = play_all(methods, protocol, ids, episodes, machinery, progress)
    if is_own:
        reference, shipped = _played_reference(official, machinery, progress)
        anchors = anchors_of(protocol, shipped, episodes, {})
    else:
        reference, anchors = reference_rows(protocol), load_anchors(protocol, episodes)
    rows = {
        name: row_of(runs, declared_training(methods[name], seen), protocol, anchors)
        for name, runs in played.items()
    }
    for name, row in rows.items():
        row |= {} if deterministic else {"deterministic": False}
        if not row["ids"]:
            raise InputError(f"{name} cannot run on any id of this suite: {row['gaps'][ids[0]]}")
    board = Scoreboard(protocol, suite, episodes, rows, reference)
    if out is not None:
        board.save(out)
    return board


def _played_reference(
    track: Track, machinery: Machinery, progress: bool
) -> tuple[dict[str, Row], dict[str, dict[str, Played]]]:
    """Play the reference policies on a user's family. Return their rows and their episodes."""
    ids = track.ids("all")
    methods = {name: [own] for name, own in for_a_suite(_OF_ANY_FAMILY, ids, True).items()}
    played: Any = play_all(methods, track, ids, track.episodes, machinery, progress)
    firsts = {name: runs[0] for name, runs in played.items()}
    for name in track.anchors:
        if isinstance(reason := firsts[name][ids[0]], str):
            raise InputError(f"The reference policy {name} cannot run on this family: {reason}")
    anchors = anchors_of(track, firsts, track.episodes, {})
    rows = {
        name: row_of(runs, declared_training(methods[name]), track, anchors)
        for name, runs in played.items()
    }
    return rows, firsts


def play_all(
    methods: Mapping[str, Sequence[Any]],
    track: Track,
    ids: Sequence[str],
    episodes: int,
    machinery: Machinery,
    progress: bool,
) -> dict[str, list[dict[str, Played | str]]]:
    work = {env_id: track.settings(env_id).steps for env_id in ids}
    total = sum(work.values()) * sum(map(len, methods.values()))
    done = 0.0
    played: dict[str, list[dict[str, Played | str]]] = {
        name: [{} for _ in runs] for name, runs in methods.items()
    }
    with progress_bar("scoring", progress) as report:

        def advance(fraction: float) -> None:
            report((done + fraction * work[env_id]) / total)

        for name, runs in methods.items():
            for (run, policy), env_id in itertools.product(enumerate(runs), ids):
                own = policy.policies.get(env_id) if isinstance(policy, PerId) else policy
                played[name][run][env_id] = (
                    f"It has no policy for {env_id}."
                    if own is None
                    else play_id(name, own, track, env_id, episodes, machinery, advance)
                )
                advance(1.0)
                done += work[env_id]
    return played
