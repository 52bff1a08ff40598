"""Measure what ten times the designs, budget or episodes costs, in time and memory, on one core."""

import argparse
import statistics
import time
import tracemalloc
from typing import Any

import ocbas_gym
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table

ENV_ID = "OCBAS-Random-v0"


def env_id(options: dict[str, Any]) -> str:
    return "OCBAS-Train-v0" if options.get("common") or "objective" in options else ENV_ID


def seconds(policy: str, **options: Any) -> float:
    started = time.perf_counter()
    ocbas_gym.evaluate(env_id(options), policy, workers=1, **options)
    return time.perf_counter() - started


def peak_megabytes(policy: str, **options: Any) -> float:
    """Of NumPy's, numba's and Python's allocations."""
    tracemalloc.start()
    seconds(policy, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(policy: str, what: str, small: dict[str, Any], large: dict[str, Any]) -> list[str]:
    turns = [(seconds(policy, **small), seconds(policy, **large)) for _ in range(3)]
    first, second = map(statistics.median, zip(*turns, strict=True))
    if "designs" in small:
        first /= (
            settings_for(env_id(small), {"designs": small["designs"]}).steps * small["episodes"]
        )
        second /= (
            settings_for(env_id(large), {"designs": large["designs"]}).steps * large["episodes"]
        )
    memory = f"{peak_megabytes(policy, **small):.1f} → {peak_megabytes(policy, **large):.1f}"
    return [policy, what, f"{second / first:.1f}×", memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["ocbas"])
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "100 → 1,000 designs, per step": (
            {"designs": 100, "episodes": 320},
            {"designs": 1_000, "episodes": 32},
        ),
        "budget 10,000 → 100,000, per episode": (
            {"budget": 10_000, "episodes": 3_200},
            {"budget": 100_000, "episodes": 3_200},
        ),
        "6,400 → 64,000 episodes, per run": ({"episodes": 6_400}, {"episodes": 64_000}),
    }
    thresholds.mode = "always"
    rows = []
    for policy in parser.parse_args().policies:
        seconds(policy, episodes=1)
        rows += [row(policy, what, *sizes) for what, sizes in cases.items()]
    goals: dict[str, dict[str, Any]] = {
        "common": {"common": True},
        "a constraint": {"objective": "first", "constraints": "second <= 0.05"},
        "two objectives": {"objective": ["first", "second"]},
    }
    for label, goal in goals.items():
        small, large = (sizes | goal for sizes in cases["100 → 1,000 designs, per step"])
        if label == "two objectives":  # a step costs far more
            small["episodes"], large["episodes"] = 20, 2
        seconds("learned", episodes=1, **goal)
        rows.append(row("learned", f"100 → 1,000 designs, per step, {label}", small, large))
    print(markdown_table(["policy", "ten times the", "time", "peak MB"], rows, 2))


if __name__ == "__main__":
    main()
