"""From episodes to a row of the leaderboard, as plain data. docs/formats.md describes a row."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.evaluation import part_needed
from ocbas_gym.benchmark.suite_runs import Played
from ocbas_gym.benchmark.suites import Track
from ocbas_gym.inference.beliefs.proportions import mean_margin
from ocbas_gym.support.arrays import Floats

REFERENCE = Path(__file__).with_name("reference")
Row = dict[str, Any]


class Anchors(NamedTuple):
    """The episodes of the policies that every row is compared with, by policy and then by id."""

    played: dict[str, dict[str, Played]]
    to_match: dict[str, dict[str, Played]]  # `Track.to_match`
    unit: dict[str, Played]  # equal allocation, whose time is the unit on the confidence track


def pack(played: dict[str, dict[str, Played]], costed: Sequence[str]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, by_id in played.items():
        for env_id, each in by_id.items():
            arrays[f"{name} {env_id} correct"] = np.packbits(each.correct.T, axis=1)
            arrays[f"{name} {env_id} time"] = each.time
            arrays[f"{name} {env_id} cost"] = each.cost if name in costed else each.cost[:0]
    return arrays


def _unpacked(track: str, episodes: int, folder: Path) -> dict[str, dict[str, Played]]:
    played: dict[str, dict[str, Played]] = {}
    with np.load(folder / f"{track}.npz") as stored:
        for name, env_id in (key.split()[:2] for key in stored if key.endswith("time")):
            time = stored[f"{name} {env_id} time"][:episodes]
            bits = stored[f"{name} {env_id} correct"][:episodes]
            correct = np.unpackbits(bits, axis=1, count=1 if time.size else 10).T.astype(bool)
            cost = stored[f"{name} {env_id} cost"][:episodes]
            played.setdefault(name, {})[env_id] = Played(correct, time, np.zeros(0, bool), cost)
    return played


def load_anchors(track: Track, episodes: int, folder: Path = REFERENCE) -> Anchors:
    played = _unpacked(track.name, episodes, folder)
    matched = _unpacked(track.matched_in, episodes, folder) if track.to_match else {}
    return Anchors(
        {name: played[name] for name in track.anchors},
        {name: matched[name] for name in track.to_match},
        played.get("ea", {}),
    )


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


def _interval(scores: Floats) -> list[float]:
    """Return the mean of [run, episode] and its 95% margin, which includes variation between
    runs."""
    margin = np.hypot(mean_margin(scores.mean(axis=0)), mean_margin(scores.mean(axis=1)))
    return [round(float(scores.mean()), 6), round(float(margin), 6)]


def _summary(runs: Sequence[dict[str, Played]], ids: Sequence[str], anchors: Anchors) -> Row:
    """Summarise some ids. They share a seed, so each episode is averaged over them before any
    interval."""

    def over_ids(by_id: dict[str, Played]) -> Floats:
        return np.mean([_scores(by_id[env_id], env_id, anchors) for env_id in ids], axis=0)

    own = np.array([over_ids(run) for run in runs])
    summary: Row = {
        "score": _interval(own),
        "runs": own.mean(axis=1).round(6).tolist(),
        "difference": {
            name: _interval(own - over_ids(them)) for name, them in anchors.played.items()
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
    whole = [{i: found for i, found in run.items() if isinstance(found, Played)} for run in runs]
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
