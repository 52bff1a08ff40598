"""One policy on one id of a track, kept on disk so that a killed run resumes."""

import contextlib
import hashlib
import io
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.episodes import Player, begin, own_loop
from ocbas_gym.benchmark.protocol import Protocol, protocol_for
from ocbas_gym.benchmark.scheduling import run_episodes
from ocbas_gym.benchmark.starving import warn_if_starving
from ocbas_gym.benchmark.suites import SEED, Track
from ocbas_gym.env.batch import Batch
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.env.held_out import labels_of
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.policies.adapters.agent import Agent
from ocbas_gym.policies.adapters.sampled import is_sampled, seeded_draws
from ocbas_gym.support.arrays import Bools, Floats32
from ocbas_gym.support.files import write_files

_SAMPLE_EPISODES = 16


class Played(NamedTuple):
    correct: Bools  # [budget, episode]
    time: Floats32  # [episode], under a confidence; otherwise empty, as is `capped`
    capped: Bools
    cost: Floats32  # [episode]: the opportunity cost, averaged over the budgets


class Machinery(NamedTuple):
    workers: int | None
    executor: Any
    parts: Path | None  # the folder of finished work


def play_id(
    label: str,
    policy: Any,
    track: Track,
    env_id: str,
    episodes: int,
    machinery: Machinery,
    report: Callable[[float], None],
) -> Played | str:
    """Return the episodes' outcomes, or the reason that the policy cannot run on this id."""
    passes = track.passes(env_id)
    each = []
    for index, options in enumerate(passes):

        def advance(fraction: float, index: int = index) -> None:
            report((index + fraction) / len(passes))

        protocol = protocol_for(env_id, options.pop("budgets"), episodes, track.seed, options)
        played = _play_pass(label, policy, protocol, machinery, advance)
        if isinstance(played, str):
            return played
        each.append(played)
    return each[0]._replace(
        correct=np.vstack([played.correct for played in each]),
        cost=np.mean([played.cost for played in each], axis=0),
    )


def _play_pass(
    label: str,
    policy: Any,
    protocol: Protocol,
    machinery: Machinery,
    report: Callable[[float], None],
) -> Played | str:
    try:
        settings = protocol.settings(policy)
        with seeded_draws(policy, SEED, 0):
            fingerprint = _fingerprint(settings, policy)
    except InputError as error:
        return str(error)
    path = None
    if machinery.parts:
        own = labels_of(settings) if protocol.env_id == CUSTOM else ""
        text = f"{protocol} {settings.options()}{own}"
        key = hashlib.sha256(text.encode() + fingerprint).hexdigest()
        path = machinery.parts / f"{protocol.env_id}-{key[:20]}.npz"
        with contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return Played(**np.load(io.BytesIO(path.read_bytes())))
    outcomes = run_episodes(
        settings,
        policy,
        protocol.budgets,
        protocol.episodes,
        protocol.seed,
        machinery.workers,
        machinery.executor,
        report,
    )
    warn_if_starving(label, outcomes.starved[-1], is_sampled(policy))
    played = Played(
        correct=outcomes.correct,
        time=outcomes.time[0].astype(np.float32),
        capped=outcomes.capped[0],
        cost=outcomes.opportunity_cost.mean(axis=0).astype(np.float32),
    )
    if path:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **played._asdict())
        write_files({path: buffer.getvalue()})
    return played


def _fingerprint(settings: Settings, policy: Any) -> bytes:
    """Return a fingerprint of the policy's behaviour in a few whole episodes.

    Saved work is keyed by this and not by a name, so that an edited or retrained policy is scored
    again.
    """
    if not hasattr(policy, "predict"):
        return str(policy.name).encode()
    if isinstance(policy, Agent):
        batches: Iterable[Batch] = own_loop(settings, policy, SEED, range(_SAMPLE_EPISODES))
    else:
        batches = [batch := begin(settings, SEED, range(_SAMPLE_EPISODES))]
        Player(policy, batch).spend_budget()
    return b"".join(map(_trace, batches))


def _trace(batch: Batch) -> bytes:
    tally = batch.ledger.tally
    answers = batch.outcome()["selected"].tobytes() if batch.settings.asks else b""
    return tally.granted.tobytes() + tally.total.tobytes() + answers
