"""Train the starter and full PPO recipes with three seeds each, and score every run."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import ocbas_gym
from leaderboard_page import BASELINES
from ocbas_gym.benchmark.suites import SEED
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.display.text import with_margin
from ocbas_gym.system.files import write_files

CHECKS = (("starter", "OCBAS-Uniform-v0", "ea"), ("ppo", "OCBAS-Random-v0", "ocbas"))
PAGE = """# Training across seeds

Written by `scripts/records/training_seeds.py`. Each row is one `ocbas train RECIPE --seed S`, which
uses one core, timed from start to exit. Its last weights are scored at the default budget on
{episodes:,} paired episodes. Uniform is held out; Random is within the training family.

{table}"""


def trained_row(recipe: str, env_id: str, rival: str, seed: int, runs: Path) -> list[str]:
    out, started = runs / f"{recipe}-{seed}", time.perf_counter()
    if out.exists():
        raise ocbas_gym.InputError(f"{out} exists, and a resumed run cannot be timed. Remove it.")
    command = "train", str(BASELINES / f"{recipe}.toml"), f"--seed={seed}", f"--out={out}"
    subprocess.run([sys.executable, "-m", "ocbas_gym", *command, "--workers=1"], check=True)
    seconds = time.perf_counter() - started
    steps = json.loads((out / "weights.json").read_text())["training"]["steps"]
    policies = {rival: rival, "trained": out / "weights.json"}
    result = ocbas_gym.compare(env_id, policies, episodes=EPISODES, seed=SEED)
    mean, _, high = result.difference("trained")
    gain = f"{with_margin(mean[0], high[0] - mean[0])} over {rival}"
    pcs = f"{result['trained'].pcs[0]:.4f}"
    return [recipe, env_id, str(seed), f"{steps:,}", f"{seconds:.0f} s", pcs, gain]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/seeds"), help="where to train")
    parser.add_argument("--out", type=Path, default=BASELINES / "seeds.md")
    arguments = parser.parse_args()
    rows = [trained_row(*check, seed, arguments.runs) for check in CHECKS for seed in (1, 2, 3)]
    header = ["recipe", "scored on", "seed", "steps", "time", "PCS", "gain, 95% interval"]
    table = markdown_table(header, rows, text_columns=2)
    write_files({arguments.out: PAGE.format(episodes=EPISODES, table=table)})


if __name__ == "__main__":
    main()
