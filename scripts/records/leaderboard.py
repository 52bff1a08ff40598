"""Score the reference policies on every track, with the code of `ocbas score`.

It writes the reference scores that ship in the package, and then the leaderboard's page. Work is
kept in --runs as it finishes, so a second run redoes only the policies that have changed. With
--only, the other policies are not played again.
"""

import argparse
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from family_baselines import fitted_methods
from leaderboard_page import BASELINES, RULES, STOCK, write_leaderboard
from ocbas_gym.benchmark.entrants import declared_training, for_a_suite
from ocbas_gym.benchmark.score_rows import (
    REFERENCE,
    load_anchors,
    pack,
    reference_rows,
    row_of,
    unpacked,
)
from ocbas_gym.benchmark.scoreboard import Scoreboard
from ocbas_gym.benchmark.scoring import play_all
from ocbas_gym.benchmark.suite_runs import Machinery
from ocbas_gym.benchmark.suites import TRACKS, FamilyTrack, Track
from ocbas_gym.support.files import write_files

ENTRANTS = {
    "independent": [*RULES, "contenders-ea", "learned", "learned-v1"],
    "common": ["ea", "ocbas-shrunk", "kg", "paired", "contenders-ea", "learned"],
    "confidence": ["ea", "ocbas", "ocbas-shrunk", "contenders-ea", "kn", "learned"],
    "constraints": ["ea", "score", "contenders-ea", "contenders-first", "learned"],
    "pareto": ["ea", "mocba", "contenders-ea", "contenders-first", "learned"],
    "deadline": ["ea", "ocbas", "ocbas-capped", "ocbas-shrunk", "contenders-ea", "learned"],
    "families": ["ea", "ocbas", "surface", "fixed", "prior", "lookup"],
    "shifted": ["ea", "ocbas", "surface", "fixed", "prior", "lookup"],
    "recorded": ["ea", "ocbas", "ocbas-shrunk", "fixed", "prior", "prior-blind", "lookup"],
}


def methods_of(track: Track, runs: Path, only: list[str] | None) -> dict[str, list[Any]]:
    specs: dict[str, Any] = {name: [name] for name in ENTRANTS[track.name]}
    for label, name in STOCK.get(track.name, {}).items():
        specs[label] = sorted((runs / "stock").glob(f"{name}-[0-9].zip"))
    if isinstance(track, FamilyTrack):
        specs |= fitted_methods(track.name, runs)
    wanted = {name: each for name, each in specs.items() if not only or name in only}
    if missing := [name for name, each in wanted.items() if not each]:
        raise SystemExit(f"{runs} has no model of {missing[0]}. Run stock_baselines.py first.")
    ids = track.ids("all")
    return {
        name: list(for_a_suite(each() if callable(each) else each, ids, True).values())
        for name, each in wanted.items()
    }


def _write_episodes(track: Track, played: dict[str, Any], costed: Sequence[str]) -> None:
    arrays = io.BytesIO()
    np.savez_compressed(arrays, **pack(played, costed))
    write_files({REFERENCE / f"{track.name}.npz": arrays.getvalue()})


def _with_the_shipped(track: Track, played: dict[str, Any]) -> dict[str, Any]:
    """A track of families ships every run's episodes, so any row can be replaced alone."""
    every: dict[str, Any] = {}
    for label, run in unpacked(track, track.episodes).items():
        every.setdefault(label.partition("#")[0], []).append(run)
    return every | played


def record(track: Track, given: argparse.Namespace) -> None:
    methods = methods_of(track, given.runs, given.only)
    machinery = Machinery(given.workers, None, given.runs / "parts")
    played: Any = play_all(methods, track, track.ids("all"), track.episodes, machinery, True)
    trained_on = {name: declared_training(runs) for name, runs in methods.items()}
    is_new = not (REFERENCE / f"{track.name}.json").exists()
    rows = {} if is_new or not given.only else reference_rows(track)
    matched = track.to_match if track.matched_in == track.name else ()
    shipped = [*track.anchors, *matched, *(["ea"] if track.name == "confidence" else [])]
    if isinstance(track, FamilyTrack):
        played = _with_the_shipped(track, played) if rows else played
        trained_on = {name: row["trained_on"] for name, row in rows.items()} | trained_on
        runs = {
            f"{name}#{number}" if number else name: run
            for name, own in played.items()
            for number, run in enumerate(own)
        }
        _write_episodes(track, runs, list(runs) if matched else [])
    elif not given.only:
        _write_episodes(track, {name: played[name][0] for name in shipped}, matched[:1])
    elif set(shipped) & set(played):
        print(f"Every row of the {track.name} track rests on {shipped}, so none was written.")
        return
    anchors = load_anchors(track, track.episodes)
    rows |= {name: row_of(played[name], trained_on[name], track, anchors) for name in played}
    document = Scoreboard(track, "all", track.episodes, rows, {}).document()
    write_files(
        {REFERENCE / f"{track.name}.json": json.dumps(document, separators=(",", ":")) + "\n"}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="has the stock models")
    parser.add_argument(
        "--tracks", nargs="*", default=list(TRACKS), help="none, for the page alone"
    )
    parser.add_argument(
        "--only", nargs="+", help="play these policies alone, and replace their rows"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=BASELINES, help="for the page")
    given = parser.parse_args()
    for name in given.tracks:
        record(TRACKS[name], given)
    curves = json.loads((BASELINES / "stock-curves.json").read_text())
    curves |= {p.stem: json.loads(p.read_text()) for p in sorted(given.runs.glob("stock/*.json"))}
    write_files({BASELINES / "stock-curves.json": json.dumps(curves) + "\n"})
    write_leaderboard(given.out)


if __name__ == "__main__":
    main()
