"""An agent of the table view, in a live run."""

import numpy as np
import pytest

from helpers import custom
from ocbas_gym import Experiment, Grid, InputError, select_best
from ocbas_gym.problems import Simulator

GRID = Grid(x=range(6), y=range(5))


def exact(design, rng):
    return (design["x"] - 2) ** 2 + (design["y"] - 3) ** 2 / 2, 1 + design["x"] / 4


def noisy(design, rng):
    return rng.normal(exact(design, rng)[0], 0.3), 1


class Walker:
    """It runs four designs at a time, by their counts. Its answer is as it is told."""

    view, answer = "table", "agent"

    def __init__(self, says=None):
        self.says, self.seen = says, []

    def predict(self, table, *_, **__):
        self.seen.append({key: part.copy() for key, part in table.items()})
        count, mean = table["designs"][0, :, :2].T
        shares = np.zeros(len(count))
        if not table["episode"][0, -1]:
            shares[np.argsort(count + np.arange(len(count)) * 7 % 30 / 99)[:4]] = 1
        elif self.says is None:
            shares[np.where(count > 0, mean, np.inf).argmin()] = 1
        else:
            shares[: len(self.says)] = self.says
        return shares[None], None


def test_it_sees_the_tables_that_an_environment_shows():
    live, simulated = Walker(), Walker()
    with pytest.warns(UserWarning, match="No design has shown any spread"):
        select_best(exact, GRID, 60, policy=live, tolerance=0.5)
    options = {"grant": "replications", "warmup_replications": 0, "step_replications": 4}
    options |= {"view": "table", "answer": "agent", "shuffle": False, "tolerance": 0.5}
    env = custom(Simulator(exact, GRID, np.zeros(30)), 60, **options)
    table = env.reset(seed=0)[0]
    for _ in range(9):
        table = env.step(simulated.predict({key: own[None] for key, own in table.items()})[0][0])[0]
    for ours, theirs in zip(live.seen[:9], simulated.seen, strict=True):
        for key in ours:
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-5, err_msg=key)


@pytest.mark.parametrize(
    "options", [{}, {"common": True}, {"factors": False}, {"warmup": 1}, {"step_budget": 8}]
)
def test_the_choice_is_its_own(options):
    result = select_best(noisy, GRID, 90, policy=Walker(), tolerance=0.3, **options)
    assert result.best == {"x": 2, "y": 3} and result.time_spent == 90
    assert result.pcs > 0.6 or "common" in options  # where shared seeds count for little
    poor = select_best(noisy, GRID, 90, policy=Walker(says=[0, 1]), tolerance=0.3, **options)
    assert poor.best == {"x": 0, "y": 1} and poor.pcs < 0.05
    assert poor.verdict.candidates[result.best_index]


@pytest.mark.filterwarnings("ignore:There are fewer than two")
@pytest.mark.parametrize("budget", [8, 14])
def test_an_answer_that_it_never_ran_is_run_at_the_end_of_the_budget(budget):
    result = select_best(noisy, GRID, budget, policy=Walker(says=[0.5, 0, 1]))
    assert result.best_index == 2 and result.time_spent == budget
    assert result.replications[2] == 1 + (budget > 10)


@pytest.mark.filterwarnings("ignore:There are fewer than two", "ignore:.*failed in every run")
def test_an_answer_that_has_no_result_is_passed_over_and_named():
    def failing(design, rng):
        return (np.nan, 1) if design == {"x": 0, "y": 2} else noisy(design, rng)

    ranked, alone = (
        select_best(failing, GRID, 8, policy=Walker(says=says), on_failure="skip")
        for says in ([0.5, 0, 1], [0, 0, 1])
    )
    assert ranked.best_index == 0 and alone.statistics.replications[alone.best_index] > 0
    for result in (ranked, alone):
        assert "{'x': 0, 'y': 2}, which has no result" in " ".join(str(result).split())


def test_it_works_by_ask_and_tell_with_failures_and_resumes(folder):
    def opened():
        return Experiment(GRID, 120, log="runs.csv", policy=Walker(), tolerance=0.3)

    for rounds in (3, 99):
        with opened() as experiment:
            for _ in range(rounds):
                for run in experiment.ask(10):
                    if run.design["x"] == 5:
                        experiment.fail(run, "too many")
                    else:
                        experiment.tell(run, noisy(run.design, run.rng))
    with opened() as experiment:
        assert experiment.done
        with pytest.warns(UserWarning, match="failed in every run"):
            result = experiment.result()
    assert result.best == {"x": 2, "y": 3} and result.failures.max() <= 2 + 10


def test_it_works_under_a_limit_and_in_batches():
    def simulate(design, rng):
        return {"wait": rng.normal(9 - design["x"] - design["y"], 0.1, 2), "time": 2}

    agent = Walker(says=np.arange(30) == 9)
    options = {"objective": "x", "constraints": ["wait <= 4.5", "x <= 4"], "batch": 2}
    result = select_best(simulate, GRID, 150, policy=agent, **options)
    assert result.best == {"x": 1, "y": 4}
    assert agent.seen[-1]["designs"].shape == (1, 30, 10)
    assert not result.statistics.replications[25:].any()


def test_a_confidence_or_another_grid_is_refused():
    with pytest.raises(InputError, match="does not go with a confidence"):
        select_best(noisy, GRID, 50, policy=Walker(), confidence=0.9)
    agent = Walker()
    options = {"view": "table", "answer": "agent", "reward": "correct"}
    agent.observation_space = custom(Simulator(noisy, GRID, [0] * 30), **options).observation_space
    with pytest.raises(InputError, match="the designs, factors and outputs that it was trained on"):
        select_best(noisy, Grid(x=range(5), y=range(5)), 50, policy=agent)
