"""The leaderboard's protocol, which the scripts that write to baselines/ share."""

from pathlib import Path

EPISODES = 20_000
SEED = 271_828_182  # no small number, which someone may well have trained on
ROOT = Path(__file__).resolve().parents[2]
BASELINES = ROOT / "baselines"
