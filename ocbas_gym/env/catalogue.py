"""The built-in environments. This module is imported with the package, so it stays light."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, find_highest_version, get_env_id, parse_env_id

from ocbas_gym.errors import InputError, unknown
from ocbas_gym.inference.pace import FAMILY_STEP, TASK_STEPS


class Entry(NamedTuple):
    problem: str  # "module:factory" under ocbas_gym.problems; its arguments are the id's options
    summary: str
    designs: int = 10  # the default, which is repeated here so that listing the ids builds no model
    budget_per_design: float = 1_000
    warmup: float = 50
    warmup_replications: int = 5
    step_budget: float = 100
    step_replications: int = 10
    options: Mapping[str, Any] = {}  # its other defaults, which override a policy's preferences
    shuffle: bool = True
    steps: int = 0  # in any budget, under time grants. If it is 0, `step_budget` holds


def _family(problem: str, summary: str, designs: int, each: float, tolerance: float) -> Entry:
    """Return a family's entry. At `each` per design, the budget is about 160 runs, and a step 4."""
    options = {"tolerance": tolerance, "grant": "replications"}
    steps = designs * each / 40, FAMILY_STEP
    return Entry(f"families.{problem}", summary, designs, each, 0, 0, *steps, options, False)


def _recorded(problem: str, summary: str, designs: int, step_replications: int) -> Entry:
    """Return a recorded family's entry. Its budget is the time of one run of every design."""
    options = {"tolerance": 0.01, "clocks": True}
    pace = 0, 0, 1 / TASK_STEPS, step_replications
    problem = f"families.recorded:{problem}"
    return Entry(problem, summary, designs, 1 / designs, *pace, options, False, TASK_STEPS)


_ENTRY_POINT = "ocbas_gym.env.single:AllocationEnv"
CUSTOM = "OCBAS-Custom-v0"
TRAIN = "OCBAS-Train-v0"
BUILT_IN = {
    "OCBAS-Smoke-v0": Entry(
        "models.smoke:Smoke", "16 layouts of smoke sensors", 16, 6_250, 200, 20
    ),
    "OCBAS-Uniform-v0": Entry("synthetic.paper:Uniform", "uniform run times"),
    "OCBAS-Gaussian-v0": Entry("synthetic.paper:Gaussian", "better designs run faster"),
    "OCBAS-Correlated-v0": Entry("synthetic.paper:Correlated", "run time tied to the noise"),
    "OCBAS-Random-v0": Entry("synthetic.random_instances:Random", "a new instance each episode"),
    "OCBAS-Slippage-v0": Entry("synthetic.stress:Slippage", "all rivals equally close", 10, 2_000),
    "OCBAS-Costly-v0": Entry(
        "synthetic.stress:Costly", "mean times that differ 30-fold", 10, 1_500, 100
    ),
    "OCBAS-HeavyTail-v0": Entry("synthetic.stress:HeavyTail", "lognormal times, skewed noise"),
    # The models' warm-ups and steps are about as long in time as in replications.
    "OCBAS-Inventory-v0": Entry(
        "models.inventory:inventory", "(s, S) reorder rules", 20, 9_000, 220, 5, 1_300, 30
    ),
    "OCBAS-FlowLine-v0": Entry(
        "models.flow_line:flow_line", "a line's rates and buffers", 20, 75_000, 2_500, 5, 12_000, 25
    ),
    "OCBAS-Queue-v0": Entry(
        "models.queue:queue", "staffing, with overloaded designs", 16, 40_000, 1_900, 5, 5_500, 15
    ),
    # It has far fewer runs than designs, and so no warm-up.
    "OCBAS-Shifts-v0": Entry(
        "models.shifts:shifts",
        "servers for each of four shifts",
        *(20_736, 32, 0, 0, 6_600, 10),
        options={"tolerance": 55},
    ),
    "OCBAS-Reliability-v0": Entry(
        "models.reliability:reliability",
        "spares against rare failures",
        18,
        3_500,
        340,
        20,
        500,
        30,
    ),
    "OCBAS-Classifiers-v0": Entry(
        "models.classifiers:classifiers", "recorded fits of classifiers", 16, 600, 60, 3, 80, 5
    ),
    "OCBAS-Ladder-v0": Entry(
        "synthetic.questions:ladder",
        "the least cost, with a limit on waiting",
        11,
        options={"objective": "cost", "constraints": ["wait <= 5.5"]},
    ),
    "OCBAS-ServiceLevel-v0": Entry(
        "models.service_level:service_level",
        "(s, S) rules, with a limit on shortages",
        *(77, 4_500, 230, 5, 3_000, 65),
        options={"objective": "cost", "constraints": ["shortage <= 0.05"]},
    ),
    "OCBAS-Staffing-v0": Entry(
        "models.queue:staffing",
        "the fewest servers that keep the wait short",
        *(16, 40_000, 1_900, 5, 5_500, 15),
        options={"objective": "servers", "constraints": ["wait <= 3.5"]},
    ),
    "OCBAS-Spares-v0": Entry(
        "models.reliability:spares",
        "the lowest price, with a limit on rare failures",
        *(18, 7_000, 340, 20, 1_000, 60),
        options={"objective": "price", "constraints": ["failure <= 0.05"]},
    ),
    "OCBAS-Pareto25-v0": Entry(
        "synthetic.questions:pareto25",
        "the Pareto set of three objectives",
        *(25, 1_200, 50, 5, 250, 25),
        options={"objective": ["first", "second", "third"]},
    ),
    "OCBAS-Tradeoff-v0": Entry(
        "models.service_level:service_level",
        "(s, S) rules: cost against shortages",
        *(77, 4_500, 230, 5, 3_000, 65),
        options={"objective": ["cost", "shortage"], "tolerance": {"cost": 0.5, "shortage": 0.005}},
    ),
    "OCBAS-FastClassifiers-v0": Entry(
        "models.classifiers:fast_classifiers",
        "classifiers' error against their run time",
        *(16, 600, 60, 3, 80, 5),
        options={"objective": ["error", "time"], "tolerance": {"error": 0.001, "time": 0.5}},
    ),
    "OCBAS-Restock-v0": _family(
        "restock:Restock", "(s, S) rules, under new demand and prices", 256, 28, tolerance=0.6
    ),
    "OCBAS-Roster-v0": _family(
        "roster:Roster", "servers for three shifts, under new arrivals", 252, 225, tolerance=30
    ),
    "OCBAS-Terrain-v0": _family(
        "terrain:Terrain", "a new smooth surface each episode", 256, 0.625, tolerance=0.1
    ),
    "OCBAS-Learners-v0": _recorded("Learners", "recorded learners, on 112 data sets", 18, 1),
    "OCBAS-Tuning-v0": _recorded("Tuning", "recorded configurations, on 418 data sets", 219, 4),
    TRAIN: Entry(
        "synthetic.training_family:Train", "the varied family to train on", 10, 1, 5, 5, 10
    ),
}


def register_all() -> None:
    for env_id in (*BUILT_IN, CUSTOM):
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point=_ENTRY_POINT,
                vector_entry_point="ocbas_gym.env.vector:AllocationVectorEnv",
                kwargs={"env_id": env_id},
            )


def _registered(spelling: str) -> EnvSpec | None:
    module, _, name = spelling.rpartition(":")
    try:
        if module:
            import_module(module)
        namespace, stem, version = parse_env_id(name)
    except ImportError as error:
        raise InputError(f"Cannot import {module}, to find {name}: {error}") from error
    except gym.error.Error:
        return None
    if version is None:
        version = find_highest_version(namespace, stem)
    return gym.registry.get(get_env_id(namespace, stem, version))


def resolve(env_id: str | EnvSpec, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the built-in id and the options behind any id that `gym.make` would accept.

    That includes an id that a user has registered on this package's entry point.
    """
    spec = env_id if isinstance(env_id, EnvSpec) else _registered(str(env_id))
    if spec is None or spec.entry_point != _ENTRY_POINT:
        raise unknown("environment", env_id, [*BUILT_IN, CUSTOM])
    given = spec.kwargs | {name: value for name, value in options.items() if value is not None}
    return given.pop("env_id", CUSTOM), given
