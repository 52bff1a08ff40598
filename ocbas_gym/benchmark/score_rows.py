"""From episodes to a row of the leaderboard, which docs/reference/formats.md describes."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.evaluation import part_needed
from ocbas_gym.benchmark.suite_runs import Played
from ocbas_gym.benchmark.suites import SEED, TRACKS, Track
from ocbas_gym.inference.beliefs.proportions import mean_margin
from ocbas_gym.support.arrays import Floats, Ints

REFERENCE = Path(__file__).with_name("reference")
Row = dict[str, Any]


class Anchors(NamedTuple):
    """The episodes of the policies that every row is compared with, by policy and then by id."""

    played: dict[str, dict[str, Played]]
    to_match: dict[str, dict[str, Played]]  # `Track.to_match`
    unit: dict[str, Played]  # equal allocation, whose time is the unit on the confidence track
    groups: dict[str, Ints]  # of each id's tasks, if the figures are by task and not by episode


def pack(played: dict[str, dict[str, Played]], costed: Sequence[str]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, by_id in played.items():
        for env_id, each in by_id.items():
            arrays[f"{name} {env_id} correct"] = np.packbits(each.correct.T, axis=1)
            arrays[f"{name} {env_id} time"] = each.time
            arrays[f"{name} {env_id} cost"] = each.cost if name in costed else each.cost[:0]
    return arrays


def unpacked(track: Track, episodes: int, folder: Path = REFERENCE) -> dict[str, dict[str, Played]]:
    """Return the first so many episodes that ship for a track, by policy and then by id."""
    played: dict[str, dict[str, Played]] = {}
    with np.load(folder / f"{track.name}.npz") as stored:
        for name, env_id in (key.split()[:2] for key in stored if key.endswith("time")):
            time = stored[f"{name} {env_id} time"][:episodes]
            bits = stored[f"{name} {env_id} correct"][:episodes]
            budgets = 1 if time.size else track.points
            correct = np.unpackbits(bits, axis=1, count=budgets).T.astype(bool)
            cost = stored[f"{name} {env_id} cost"][:episodes]
            played.setdefault(name, {})[env_id] = Played(correct, time, np.zeros(0, bool), cost)
    return played


def load_anchors(track: Track, episodes: int, folder: Path = REFERENCE) -> Anchors:
    is_by_task = track.tasks(track.ids("all")[0], 1) is not None
    played = unpacked(track, track.episodes if is_by_task else episodes, folder)
    matched = unpacked(TRACKS[track.matched_in], episodes, folder) if track.to_match else {}
    return anchors_of(track, played, episodes, matched)


def anchors_of(
    track: Track,
    played: dict[str, dict[str, Played]],
    episodes: int,
    matched: dict[str, dict[str, Played]],
) -> Anchors:
    """Return the anchors for a score of so many episodes, given their own on the protocol."""
    protocol = dataclasses.replace(track, seed=SEED)
    anchors = {name: dict(played[name]) for name in track.anchors}
    groups = {}
    for env_id in track.ids("all"):
        if found := track.tasks(env_id, episodes):
            tasks, firsts = np.unique(found[0], return_index=True)
            groups[env_id] = found[1][firsts]
            for own in anchors.values():
                own[env_id] = _by_task(own[env_id], protocol, env_id, tasks)
    to_match = {name: matched[name] for name in track.to_match}
    return Anchors(anchors, to_match, played.get("ea", {}), groups)


def _by_task(played: Played, track: Track, env_id: str, tasks: Ints | None = None) -> Played:
    """Average the episodes of each of these tasks, or of each that was played, if the track goes
    by tasks."""
    if not (found := track.tasks(env_id, played.correct.shape[1])):
        return played
    is_its = found[0][:, None] == (np.unique(found[0]) if tasks is None else tasks)
    return played._replace(correct=played.correct @ (is_its / is_its.sum(axis=0)))


def part_text(part: float, unmatched: int) -> str:
    """Format a fraction of the budget. It is a lower bound if any id was never matched."""
    return f"over {part:.0%}" if unmatched else f"{part:.0%}"


def reference_rows(track: Track) -> dict[str, Row]:
    return json.loads((REFERENCE / f"{track.name}.json").read_text("utf-8"))["rows"]


def _scores(played: Played, env_id: str, anchors: Anchors) -> Floats:
    """Return each episode's share of correct selections, or its time over equal allocation's mean.

    KN is not the unit, because on rare events it is mostly wrong.
    """
    if played.time.size:
        return played.time / anchors.unit[env_id].time.mean(dtype=np.float64)
    return played.correct.mean(axis=0)


def _interval(scores: dict[str, Floats], groups: dict[str, Ints]) -> list[float]:
    """Return the mean of each id's [run, episode or task], and its 95% margin, which includes the
    variation between runs.

    The ids share a seed, so each episode is averaged over them first. Tasks are summed within each
    group of near copies, which gives the cluster-robust margin.
    """
    runs = np.mean([own.mean(axis=1) for own in scores.values()], axis=0)
    each = [own.mean(axis=0) for own in scores.values()]
    if groups:
        parts = np.concatenate([(own - own.mean()) / len(own) / len(each) for own in each])
        labels = np.unique(np.concatenate([groups[i] for i in scores]), return_inverse=True)[1]
        sums = np.bincount(labels, parts).astype(np.float64)
        margin = mean_margin(len(sums) * sums) if len(sums) > 1 else 1.0
    else:
        margin = mean_margin(np.mean(each, axis=0))
    return [round(float(runs.mean()), 6), round(float(np.hypot(margin, mean_margin(runs))), 6)]


def _summary(runs: Sequence[dict[str, Played]], ids: Sequence[str], anchors: Anchors) -> Row:
    own = {i: np.array([_scores(run[i], i, anchors) for run in runs]) for i in ids}
    summary: Row = {
        "score": _interval(own, anchors.groups),
        "runs": np.mean([each.mean(axis=1) for each in own.values()], axis=0).round(6).tolist(),
        "difference": {
            name: _interval({i: own[i] - _scores(them[i], i, anchors) for i in ids}, anchors.groups)
            for name, them in anchors.played.items()
        },
        "budget_to_match": {},
    }
    for name, them in anchors.to_match.items():
        parts = [part_needed(_curve(runs, i), them[i].correct[-1].mean()) for i in ids]
        least = np.log([part or 1.0 for part in parts]).mean()
        summary["budget_to_match"][name] = [round(float(np.exp(least)), 4), parts.count(None)]
    for them in list(anchors.to_match.values())[:1]:
        summary["cost"] = _relative_cost(runs, ids, them)
    return summary


def _relative_cost(
    runs: Sequence[dict[str, Played]], ids: Sequence[str], them: dict[str, Played]
) -> float | None:
    """Return the geometric mean of the ids' cost ratios, or None if any cost is zero."""
    ours = np.array([np.mean([run[i].cost for run in runs], dtype=float) for i in ids])
    theirs = np.array([them[i].cost.mean(dtype=float) for i in ids])
    if not (ours.all() and theirs.all()):
        return None
    return round(float(np.exp(np.log(ours / theirs).mean())), 4)


def _curve(runs: Sequence[dict[str, Played]], env_id: str) -> Floats:
    return np.mean([run[env_id].correct.mean(axis=1) for run in runs], axis=0)


def row_of(
    runs: Sequence[dict[str, Played | str]],
    trained_on: Sequence[str] | None,
    track: Track,
    anchors: Anchors,
) -> Row:
    """Return a policy's row. `runs` has each training run's episodes by id, or why it could not
    run."""
    gaps = {i: found for run in runs for i, found in run.items() if isinstance(found, str)}
    whole = [
        {i: _by_task(found, track, i) for i, found in run.items() if isinstance(found, Played)}
        for run in runs
    ]
    ids = {}
    for env_id in runs[0]:
        if env_id not in gaps:
            ids[env_id] = _summary(whole, [env_id], anchors)
            ids[env_id]["pcs"] = _curve(whole, env_id).round(6).tolist()
            if len(whole) > 1:
                each = [_curve([run], env_id).round(6).tolist() for run in whole]
                ids[env_id]["pcs_of_runs"] = each
            if whole[0][env_id].time.size:
                ids[env_id]["time"] = float(
                    np.mean([run[env_id].time.mean(dtype=float) for run in whole])
                )
                ids[env_id]["capped"] = float(np.mean([run[env_id].capped.mean() for run in whole]))
    suites = {}
    for suite, members in track.suites.items():
        wanted = [i for i in members if i in track.ids("all")]
        if wanted and set(wanted) <= set(ids):
            suites[suite] = _summary(whole, wanted, anchors)
    listed = None if trained_on is None else list(trained_on)
    return {"trained_on": listed, "suites": suites, "ids": ids, "gaps": gaps}
