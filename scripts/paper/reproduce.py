"""Recompute the paper's Table I and Figures 1 to 5, and measure its remarks."""

import argparse
import time
from pathlib import Path

import numpy as np

import figures
import remarks
from ocbas_gym.support.display.charts import image_bytes
from ocbas_gym.support.display.progress import progress_bar
from ocbas_gym.support.files import check_writable, write_files
from study import particle_runs, run_study, table_one


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--episodes", type=int, default=10_000)
    parser.add_argument("--particle-runs", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments, started = parser.parse_args(), time.perf_counter()
    check_writable(arguments.out)
    with progress_bar("the paper", True) as report:
        study = run_study(arguments.episodes, arguments.seed, report)
    responses = particle_runs(arguments.particle_runs, arguments.seed)
    drawn = (
        figures.variances(study),
        figures.correlations(study),
        figures.plume(np.random.default_rng(arguments.seed)),
        figures.response_times(responses[0]),
        figures.smoke(study),
    )
    title = "# Measurements for the paper"
    text = f"{title}\n\n## Table I\n\n{table_one(responses)}\n{remarks.report(study)}"
    files: dict[str, str | bytes] = {"measurements.md": text, "curves.csv": remarks.curves(study)}
    files |= {f"figure{number}.png": image_bytes(each) for number, each in enumerate(drawn, 1)}
    write_files({arguments.out / name: content for name, content in files.items()})
    print(f"{text}\nWrote {arguments.out} in {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    main()
