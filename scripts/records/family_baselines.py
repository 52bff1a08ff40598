"""Train the network of baselines/family_network.py on each family, with three seeds.

The first seed's weights are copied to baselines/weights.
"""

import argparse
import itertools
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
from family_network import WEIGHTS, Network, Settings, train

IDS = TRACKS["families"].ids("all")


def _path(runs: Path, env_id: str, seed: int) -> Path:
    return runs / "stock" / f"network-{short(env_id)}-{seed}.npz"


def fitted_methods(runs: Path) -> dict[str, Callable[[], list[Any]]]:
    """Each gives a method's training runs, and each of those has a policy for each family."""

    return {
        "ppo": lambda: [runs / "stock" / "ppo-families-{id}-1.zip"],
        "network": lambda: [
            {i: Network(i).loaded(_path(runs, i, seed)) for i in IDS} for seed in NETWORK_SEEDS
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="for the networks")
    runs = parser.parse_args().runs
    torch.set_num_threads(1)
    (runs / "stock").mkdir(parents=True, exist_ok=True)
    for seed, env_id in itertools.product(NETWORK_SEEDS, IDS):
        if not (path := _path(runs, env_id, seed)).exists():
            began = time.process_time()
            network = train(env_id, Settings(seed=1_000 * seed))
            curve = [{"cpu_seconds": round(time.process_time() - began, 1)}]
            path.with_suffix(".json").write_text(json.dumps(curve))
            network.save(path)
            print(path.stem, curve, flush=True)
        if seed == NETWORK_SEEDS[0]:
            shutil.copy(path, WEIGHTS / f"network-{short(env_id).lower()}.npz")


if __name__ == "__main__":
    main()
