"""Each line of docs/reference/limits.md, as a call at its limit or just past it."""

import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd

import ocbas_gym
from ocbas_gym import (
    Categorical,
    Command,
    Experiment,
    Grid,
    Integer,
    Real,
    Space,
    evaluate,
    limits,
    plan,
    select_best,
)
from ocbas_gym.policies import Learned
from ocbas_gym.policies.learned.policy import SHIPPED
from ocbas_gym.problems import Normal

CUSTOM, PAIR = "OCBAS-Custom-v0", Normal([0, 1], 1, mean_times=1, time_law="constant")


class Case(NamedTuple):
    work: Callable[[Any, bool], object]  # of the limit, and whether to go just past it
    limit: Any
    quick_to_refuse: bool = True


def noisy(design: int, rng: np.random.Generator) -> tuple[float, float]:
    return rng.normal(design), 1


def by_factors(designs: Any, **options: Any) -> str:
    def simulate(design: Any, rng: np.random.Generator) -> Any:
        first = next(iter(dict(design).values()))
        near, far = rng.normal(np.sqrt(first) * np.array([1, -1]))
        return {"near": near, "far": far, "time": 1} if "objective" in options else (near, 1)

    return repr(select_best(simulate, designs, 2_000, factors=True, **options))


def log_of(designs: int, runs: int = 3) -> str:
    values = np.random.default_rng(0).normal(size=designs * runs)
    rows = (f"{i % designs},{v},1,{i // designs + 1}\n" for i, v in enumerate(values.tolist()))
    Path("log.csv").write_text("design,value,time,replication\n" + "".join(rows))
    return "log.csv"


def on_pair(**options: Any) -> object:
    return evaluate(CUSTOM, "ea", **{"problem": PAIR, "episodes": 1, "workers": 1} | options)


def large_log(size: int, past: bool) -> object:
    rng, rows = np.random.default_rng(0), 100_000
    with Path("log.csv").open("wb") as file:
        file.write(b"design,value,time\n")
        while not past and file.tell() < size - 50 * rows:
            numbers = enumerate(rng.random((rows, 2)).tolist())
            file.write("".join(f"{i % 10},{v},{t}\n" for i, (v, t) in numbers).encode())
        file.truncate(size + 1) if past else file.write(b" " * (size - file.tell()))
    return plan("log.csv", 10)


def large_workbook(size: int, past: bool) -> object:
    openpyxl.Workbook().save("empty.xlsx")
    start = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    cells = (f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in ("design", "value", "time"))
    rng = np.random.default_rng(0)
    with zipfile.ZipFile("empty.xlsx") as old, zipfile.ZipFile("log.xlsx", "w", 8, True, 1) as new:
        for name in (name for name in old.namelist() if "sheet1" not in name):
            new.writestr(name, old.read(name))
        left = size + past - sum(each.file_size for each in new.infolist())
        with new.open("xl/worksheets/sheet1.xml", "w") as sheet:
            left -= sheet.write(f"{start}<sheetData><row>{''.join(cells)}</row>".encode())
            for _ in range(0 if past else 1_000):  # a million rows is all that a sheet holds
                for i, row in enumerate(rng.random((1_000, 13)).tolist()):
                    numbers = "".join(f"<c><v>{x}</v></c>" for x in (i % 10, *row))
                    left -= sheet.write(f"<row>{numbers}</row>".encode())
            left -= sheet.write(b"</sheetData></worksheet>")
            sheet.write(b" " * left)
    return plan("log.xlsx", 10)


def far_column(cells: int, past: bool) -> object:
    book = openpyxl.Workbook()
    book.active.append(["design", "value", "time"])
    for row, value in enumerate(np.random.default_rng(0).random(cells // 10_000 - 1 + past)):
        book.active.append([row % 2, value, 1])
    book.active.cell(1, 10_000, "note")
    book.save("log.xlsx")
    return plan("log.xlsx", 10)


def merged_cells(cells: int, past: bool) -> object:
    book = openpyxl.Workbook()
    for row in (["design", "value", "time"], *([i % 2, i**0.5, 1] for i in range(6))):
        book.active.append(row)
    book.create_sheet().merged_cells.add(f"A1:J{cells // 10 + past}")
    book.save("log.xlsx")
    return plan("log.xlsx", 10)


def large_weights(size: int, past: bool) -> object:
    Path("weights.json").write_bytes(SHIPPED.read_bytes().ljust(size + past))
    return Learned("weights.json")


def long_json(size: int, past: bool) -> object:
    Path("out.json").write_bytes(b'{"cost": 1, "x": "'.ljust(size + 4 * past - 2) + b'"}')
    return select_best(Command("env a={design} cat out.json", field="cost"), [0, 1], 1e-9)


def planned_seeds(seeds: int, past: bool) -> object:
    select_best(noisy, [0, 1], 20, common=True, log=f"{past}.csv")
    return plan(f"{past}.csv", seeds - 1 + 3 * past).seeds


def zero_times(count: int, past: bool) -> object:
    zeros = iter([0.0] * (count - 1 + past))
    return select_best(lambda d, rng: (rng.normal(), 1 if d else next(zeros, 1)), [0, 1], 2_000)


def on_threads(workers: int, past: bool) -> object:
    with ThreadPoolExecutor(workers) as executor:
        return select_best(noisy, [0, 1], 5_000, workers=workers + past, executor=executor)


def theory_time(most: int, past: bool) -> object:
    return ocbas_gym.theory.replications_pmf(dict.fromkeys(range(1, 20), 1 / 19), most + past)


def with_outputs(count: int, designs: int = 9, **goal: Any) -> object:
    """Every design is in the Pareto set of the first two outputs, which is the worst case."""

    def simulate(design: int, rng: np.random.Generator) -> dict[str, float]:
        values = rng.normal(np.resize([design, -design], count), 0.1)
        return {f"y{index}": value for index, value in enumerate(values)} | {"time": 1}

    return repr(select_best(simulate, range(designs), 6 * designs, **goal))


CASES = {
    "factors of a Space": Case(
        lambda n, past: by_factors(Space({f"x{i}": Real(0, 1) for i in range(n + past)})),
        limits.FACTORS,
    ),
    "levels of a Categorical": Case(
        lambda n, past: by_factors(Space(x=Real(0, 1), kind=Categorical(range(n + past)))),
        limits.CATEGORIES,
    ),
    "an end of an Integer": Case(
        lambda n, past: by_factors(Space(x=Integer(1, n + past))), limits.INTEGER
    ),
    "designs for a Pareto set": Case(
        lambda k, past: with_outputs(2, k + past, objective=["y0", "y1"]), limits.PARETO_DESIGNS
    ),
    "objectives": Case(
        lambda n, past: with_outputs(9, objective=[f"y{i}" for i in range(n + past)]),
        limits.OBJECTIVES,
    ),
    "constraints": Case(
        lambda n, past: with_outputs(
            n + 1, objective="y0", constraints=[f"y{i} <= 3" for i in range(n + past)]
        ),
        limits.CONSTRAINTS,
    ),
    "outputs": Case(lambda n, past: with_outputs(n + past, objective="y0"), limits.OUTPUTS),
    "designs, evaluate": Case(
        lambda k, past: evaluate(
            "OCBAS-Random-v0", "learned", designs=k + past, episodes=1, step_budget=10 * k
        ),
        limits.DESIGNS,
    ),
    "designs, evaluate to a confidence": Case(
        lambda k, past: evaluate(
            "OCBAS-Random-v0", "ocba", designs=k + past, episodes=1, tolerance=1, confidence=0.9
        ),
        limits.DESIGNS,
    ),
    "designs, select_best": Case(
        lambda k, past: repr(select_best(noisy, range(k + past), 3 * k)), limits.DESIGNS
    ),
    "designs, plan on common numbers": Case(
        lambda k, past: repr(plan(log_of(k + past, 1 if past else 3), k, common=True)),
        limits.DESIGNS,
    ),
    "designs of a Grid": Case(
        lambda k, past: by_factors(Grid(a=range(k // 1_000 + past), b=range(1_000))),
        limits.GRID_DESIGNS,
    ),
    "designs that a confidence covers": Case(
        lambda k, past: by_factors(
            Grid(a=range(k // 1_000 + past), b=range(1_000)), confidence=0.95
        ),
        limits.DESIGNS,
    ),
    "combinations of a Grid": Case(
        lambda n, past: Grid(
            a=range(n // 1_000 + past), b=range(1_000), where=lambda d: d["b"] < 9
        ),
        limits.GRID_COMBINATIONS,
    ),
    "factors": Case(
        lambda n, past: by_factors(
            pd.DataFrame(np.random.default_rng(0).random((9_000, n + past)))
        ),
        limits.FACTORS,
    ),
    "levels of a factor that is a category": Case(
        lambda n, past: by_factors(
            Grid(a=range(40_000 - 999), b=map(chr, range(65, 65 + n + past)))
        ),
        limits.CATEGORIES,
    ),
    "top, with factors": Case(
        lambda n, past: by_factors(Grid(a=range(1_000), b=range(1_000)), top=n + past),
        limits.FACTORS_TOP,
    ),
    "a Pareto set, with factors": Case(
        lambda k, past: by_factors(
            Grid(a=range(k // 100 + past), b=range(100)), objective=["near", "far"]
        ),
        limits.DESIGNS,
    ),
    "designs under kn": Case(
        lambda k, past: select_best(
            noisy, range(k + past), policy="kn", tolerance=1, confidence=0.9
        ),
        limits.KN_DESIGNS,
    ),
    "designs × top": Case(
        lambda n, past: plan(log_of(20_000), top=n // 20_000 + past, confidence=0.9, common=True),
        limits.DESIGNS_TIMES_TOP,
    ),
    "steps": Case(lambda n, past: on_pair(budget=n + past, warmup=0, step_budget=1), limits.STEPS),
    "replications in a step": Case(
        lambda n, past: on_pair(budget=n + past, step_budget=n + past),
        limits.REPLICATIONS_PER_GRANT,
    ),
    "episodes": Case(lambda n, past: on_pair(budget=4, episodes=n + past), limits.EPISODES),
    "budgets": Case(
        lambda n, past: on_pair(budgets=range(20, 20 + n + past), episodes=100), limits.BUDGETS
    ),
    "outcomes": Case(
        lambda n, past: on_pair(budgets=range(4, 14), warmup=2, episodes=n // 10 + past),
        limits.OUTCOMES,
    ),
    "environments × designs": Case(
        lambda n, past: gym.make_vec("OCBAS-Uniform-v0", n // 10 + past).reset(seed=0),
        limits.VECTOR_CELLS,
    ),
    "workers": Case(on_threads, limits.WORKERS),
    "retries": Case(
        lambda n, past: select_best(noisy, [0, 1], 20, retries=n + past), limits.RETRIES
    ),
    "batch": Case(
        lambda n, past: select_best(
            lambda design, rng: (rng.normal(design, 1, n), 1), [0, 1], 2, batch=n + past
        ),
        limits.BATCH,
    ),
    "runs of one ask": Case(
        lambda n, past: Experiment(range(limits.DESIGNS), 1e9).ask(n + past), limits.ASKED_RUNS
    ),
    "seeds in a plan": Case(planned_seeds, limits.PLANNED_SEEDS),
    "a program's output": Case(long_json, limits.OUTPUT_BYTES),
    "seed": Case(lambda n, past: select_best(noisy, [0, 1], 20, seed=n + past), limits.SEED),
    "a log": Case(large_log, limits.LOG_BYTES),
    "a workbook": Case(large_workbook, limits.LOG_BYTES, quick_to_refuse=False),
    "a sheet's cells": Case(far_column, limits.SHEET_CELLS),
    "a workbook's merged cells": Case(merged_cells, limits.MERGED_CELLS),
    "a weights file": Case(large_weights, limits.WEIGHTS_BYTES),
    "a value": Case(
        lambda x, past: select_best(
            lambda d, rng: (x * (1 + past) * rng.choice([-1, 1]), x), [0, 1], x
        ),
        limits.MAGNITUDE,
    ),
    "times of zero": Case(zero_times, limits.ZERO_TIMES),
    "time in theory": Case(theory_time, limits.THEORY_TIME),
}
