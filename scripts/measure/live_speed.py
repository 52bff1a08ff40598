"""Measure select_best's overhead, how busy it keeps workers, and how fast a log loads."""

import math
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from ocbas_gym import Experiment, select_best
from ocbas_gym.problems import Replay
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table

WORKERS, BUDGET = 8, 400.0


def instant(design: int, rng: np.random.Generator) -> tuple[float, float]:
    return design + 6 * rng.standard_normal(), 10.0


def sleeping(design: int, rng: np.random.Generator) -> float:
    """Lognormal with a mean of 50 ms and a log std of 1."""
    time.sleep(rng.lognormal(math.log(0.05) - 0.5, 1.0))
    return design + 6 * rng.standard_normal()


def overhead(budget: float, runs: int, folder: Path, common: bool = False) -> str:
    """All of the wall time, the trivial simulator's included, over the replications."""
    started, replications = time.perf_counter(), 0
    for seed in range(runs):
        log = folder / f"{budget}-{seed}-{common}.csv"
        replications += select_best(
            instant, range(10), budget, seed=seed, log=log, common=common
        ).replications.sum()
    return f"{(time.perf_counter() - started) / replications * 1e6:.0f} µs"


def overhead_with_outputs(designs: int, replications: int, folder: Path, **goal: Any) -> str:
    means = np.random.default_rng(0).normal(size=(designs, 3))

    def simulate(design: int, rng: np.random.Generator) -> dict[str, float]:
        return dict(zip("abc", (means[design] + rng.normal(size=3)).tolist(), strict=True), time=1)

    select_best(simulate, range(10), 200, **goal)  # compile
    started = time.perf_counter()
    runs = 20_000 // replications
    for seed in range(runs):
        log = folder / f"outputs-{designs}-{seed}.csv"
        select_best(simulate, range(designs), replications, seed=seed, log=log, **goal)
    return f"{(time.perf_counter() - started) / (runs * replications) * 1e6:.0f} µs"


def overhead_in_batches(outputs: int, folder: Path) -> str:
    """For each of a million values, or of a million runs that have two outputs."""

    def simulate(design: int, rng: np.random.Generator) -> Any:
        cost, *wait = rng.normal(design, 60, (outputs, 1_000))
        return ({"cost": cost, "wait": -wait[0]} if wait else cost), 1_000

    goal: Any = {"objective": "cost", "constraints": "wait <= -2.5"} if outputs > 1 else {}
    select_best(simulate, range(10), 50_000, batch=1_000, **goal)  # compile
    started = time.perf_counter()
    select_best(simulate, range(10), 1e6, batch=1_000, log=folder / f"batch-{outputs}.csv", **goal)
    return f"{time.perf_counter() - started:.1f} µs"


def overhead_by_hand(folder: Path) -> str:
    started = time.perf_counter()
    experiment = Experiment(range(10), 100_000, log=folder / "by-hand.csv")
    while runs := experiment.ask():
        experiment.tell(runs[0], instant(runs[0].design, runs[0].rng))
    return f"{(time.perf_counter() - started) / 10_000 * 1e6:.0f} µs"


def overhead_on_workers(megabytes: int) -> str:
    """Of each further replication on two workers, for a simulator that holds this much data."""
    data = np.zeros(megabytes * 125_000 + 1)

    def seconds(replications: int) -> float:
        started = time.perf_counter()
        select_best(
            lambda design, rng: (data[0] + rng.normal(design), 1),
            range(10),
            replications,
            workers=2,
        )
        return time.perf_counter() - started

    return f"{(seconds(41_000) - seconds(1_000)) / 40_000 * 1e6:.0f} µs"


def busy() -> str:
    started = time.perf_counter()
    spent = select_best(sleeping, range(10), BUDGET, workers=WORKERS).time_spent
    return f"{spent / (WORKERS * (time.perf_counter() - started)):.1%}"


def late_cluster() -> str:
    """It starts empty. A replication sleeps for a quarter of a second."""

    def quarter(design: int, rng: np.random.Generator) -> float:
        time.sleep(0.25)
        return design + 6 * rng.standard_normal()

    options: Any = {"n_workers": 0, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as aside,
    ):
        run = aside.submit(select_best, quarter, range(10), 80, executor=client)
        time.sleep(2)
        cluster.scale(4)
        client.wait_for_workers(4)
        joined = time.perf_counter()
        return f"{run.result().time_spent / (4 * (time.perf_counter() - joined)):.1%}"


def loading(folder: Path, encoding: str, european: bool) -> str:
    rng, path = np.random.default_rng(0), folder / "large.csv"
    values = zip(rng.normal(size=10**6).tolist(), rng.exponential(size=10**6).tolist(), strict=True)
    rows = (f"café {row % 10},{value},{time}\n" for row, (value, time) in enumerate(values))
    text = "design,value,time\n" + "".join(rows)
    path.write_text(text.translate(str.maketrans(",.", ";,")) if european else text, encoding)
    started = time.perf_counter()
    Replay.from_csv(path)
    return f"{time.perf_counter() - started:.1f} s"


def main() -> None:
    thresholds.mode = "always"
    for common in (False, True):
        select_best(instant, range(10), 1_000, common=common)  # compile
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [
            ["time per replication, 1,000 a run, logged", overhead(10_000, 20, folder)],
            ["time per replication, 50,000 a run, logged", overhead(500_000, 1, folder)],
            [
                "the same two, on common numbers",
                ", ".join(overhead(*size, folder, True) for size in ((10_000, 20), (500_000, 1))),
            ],
            [
                "time per replication with a constraint, 1,000 a run, logged",
                overhead_with_outputs(10, 1_000, folder, objective="a", constraints="b <= 0"),
            ],
            [
                "the same for three objectives and 1,000 designs, 20,000 a run",
                overhead_with_outputs(1_000, 20_000, folder, objective=list("abc")),
            ],
            [
                "time per value with `batch=1000`, logged, with one output and with two",
                ", ".join(overhead_in_batches(outputs, folder) for outputs in (1, 2)),
            ],
            ["time per ask and tell of an `Experiment`, logged", overhead_by_hand(folder)],
            [
                "time per replication on two workers, with no data and with 100 MB",
                ", ".join(map(overhead_on_workers, (0, 100))),
            ],
            ["a Dask cluster busy, once its 4 workers have joined", late_cluster()],
            [f"{WORKERS} workers busy, start-up included, budget {BUDGET:.0f} s", busy()],
            ["loading a million rows, UTF-8", loading(folder, "utf-8", european=False)],
            ["loading a million rows, UTF-16, decimal commas", loading(folder, "utf-16", True)],
            ["loading a million rows, cp1252, decimal commas", loading(folder, "cp1252", True)],
        ]
    print(markdown_table(["measure", "result"], rows))


if __name__ == "__main__":
    main()
