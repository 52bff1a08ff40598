"""Train the networks of baselines/ for the tracks of families, each with three seeds.

The first seed's weights are copied to baselines/weights.
"""

import argparse
import json
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from leaderboard_page import BASELINES, NETWORK_SEEDS
from ocbas_gym.benchmark.suites import TRACKS, short

sys.path.append(str(BASELINES))
import family_network
import grid_network
import prior_network
from weight_files import Saved

WEIGHTS = BASELINES / "weights"
SIMULATED, RECORDED = (TRACKS[name].ids("all") for name in ("families", "recorded"))
TRAINERS: dict[str, tuple[list[str], Callable[[str, int], Saved]]] = {
    "network": (SIMULATED, lambda i, x: family_network.train(i, family_network.Settings(seed=x))),
    "grid-network": ([""], lambda _, x: grid_network.train(grid_network.Settings(seed=x))),
    "prior-network": (RECORDED, lambda i, x: prior_network.train(i, prior_network.Settings(x))),
}


def _stem(name: str, env_id: str) -> str:
    return f"{name}-{short(env_id)}" if env_id else name


def fitted_methods(track: str, runs: Path) -> dict[str, Callable[[], list[Any]]]:
    """Each gives a method's training runs. A run is a policy, or has one for each family."""

    def path(name: str, env_id: str, seed: int) -> Path:
        return runs / "stock" / f"{_stem(name, env_id)}-{seed}.npz"

    def on_prior(env_id: str, seed: int) -> Any:
        learned = prior_network.Correction().loaded(path("prior-network", env_id, seed))
        return prior_network.PriorNetwork(env_id, learned)

    if track == "recorded":
        return {
            "ppo": lambda: [runs / "stock" / f"ppo-recorded-{{id}}-{x}.zip" for x in NETWORK_SEEDS],
            "prior-network": lambda: [{i: on_prior(i, x) for i in RECORDED} for x in NETWORK_SEEDS],
        }
    return {
        "ppo": lambda: [runs / "stock" / "ppo-families-{id}-1.zip"],
        "network": lambda: [
            {i: family_network.Network(i).loaded(path("network", i, seed)) for i in SIMULATED}
            for seed in NETWORK_SEEDS
        ],
        "grid-network": lambda: [
            grid_network.GridNetwork().loaded(path("grid-network", "", x)) for x in NETWORK_SEEDS
        ],
        "grid-untrained": lambda: [grid_network.GridNetwork()],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TRAINERS), help="only these networks")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="for the networks")
    given = parser.parse_args()
    torch.set_num_threads(1)
    (folder := given.runs / "stock").mkdir(parents=True, exist_ok=True)
    WEIGHTS.mkdir(exist_ok=True)
    for name in given.names:
        ids, train = TRAINERS[name]
        for stem, env_id in ((_stem(name, env_id), env_id) for env_id in ids):
            for seed in NETWORK_SEEDS:
                if not (path := folder / f"{stem}-{seed}.npz").exists():
                    began = time.process_time()
                    network = train(env_id, 1_000 * seed)
                    curve = [{"cpu_seconds": round(time.process_time() - began, 1)}]
                    path.with_suffix(".json").write_text(json.dumps(curve))
                    network.save(path)
                    print(path.stem, curve, flush=True)
            shutil.copy(folder / f"{stem}-{NETWORK_SEEDS[0]}.npz", WEIGHTS / f"{stem.lower()}.npz")


if __name__ == "__main__":
    main()
