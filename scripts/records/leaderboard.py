"""Score every policy on every built-in environment, and write the leaderboard to baselines/.

Each environment's scores are saved as it finishes. `--resume` keeps those already there.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import ocbas_gym
from leaderboard_page import SIZES, write_leaderboard
from ocbas_gym.benchmark.protocol import even_budgets
from ocbas_gym.benchmark.reports import document
from ocbas_gym.env.catalogue import BUILT_IN
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.inference.proportions import Z, paired
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.system.files import write_files
from protocol import BASELINES, EPISODES, SEED
from stock_ppo import stock_model


def environment_scores(
    env_id: str, episodes: int, runs: Path, workers: int | None
) -> dict[str, Any]:
    policies: dict[str, Any] = {name: name for name in POLICIES}
    policies["ppo-stage"] = BASELINES / "ppo-stage.json"
    if settings_for(env_id, {}).problem.size == 10:  # an MLP takes only the size it was trained on
        policies["stock-ppo"] = stock_model(runs)
    result = ocbas_gym.compare(
        env_id,
        policies,
        budgets=even_budgets(env_id, {}),
        episodes=episodes,
        seed=SEED,
        workers=workers,
        progress=True,
    )
    scores, learned = document(result), result["learned"].correct
    for name, entry in scores["policies"].items():  # what needs the paired episodes themselves
        lead = learned.mean(axis=0) - result[name].correct.mean(axis=0)
        entry["learned_lead"] = [lead.mean(), Z * lead.std(ddof=1) / episodes**0.5]
    against_full = paired(learned, result["ocbas"].correct[[-1] * len(learned)])
    scores["learned_less_ocbas_at_full_budget"] = [row.tolist() for row in against_full]
    if "stock-ppo" in policies:
        scores["policies"]["stock-ppo"]["training_steps"] = policies["stock-ppo"].num_timesteps
    return scores


def size_scores(designs: int, episodes: int, workers: int | None) -> dict[str, Any]:
    result = ocbas_gym.compare(
        "OCBAS-Random-v0",
        ["ocbas", "learned"],
        designs=designs,
        episodes=episodes,
        seed=SEED,
        workers=workers,
        progress=True,
    )
    return document(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=BASELINES)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="for the stock PPO model")
    parser.add_argument("--episodes", type=int, default=EPISODES)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--resume", action="store_true")
    given = parser.parse_args()
    scores = {}
    for key in (*SIZES, *BUILT_IN):
        name = f"random-{key}" if isinstance(key, int) else str(key).split("-")[1].lower()
        path = given.out / "scores" / f"{name}.json"
        if not (given.resume and path.exists()):
            if isinstance(key, int):
                fresh = size_scores(key, given.episodes, given.workers)
            else:
                fresh = environment_scores(str(key), given.episodes, given.runs, given.workers)
            write_files({path: json.dumps(fresh, indent=1) + "\n"})
        scores[key] = json.loads(path.read_text())
    write_leaderboard(scores, given.out)


if __name__ == "__main__":
    main()
