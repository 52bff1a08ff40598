"""On a `Space` too, the open experiment, a reopened one and `plan` agree, as its ranges change."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ocbas_gym import Experiment, Integer, Real, Space, plan

GOALS = [
    {"objective": "cost"},
    {"objective": "cost", "constraints": "price <= 14", "top": 2},
    {"objective": ["cost", "wait"], "tolerance": 0.5},
]
RANGES = [(0, 10), (2, 6), (-5, 20), (5, 10)]
BASELINE = {"x": 3.0, "rule": "fifo"}
ANY = st.integers(0, 10**6)


def key_of(design):
    return tuple(design.items())


class Session(RuleBasedStateMachine):
    """`told` is the plain record: the costs that each design has given."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.log = self.folder / "runs.csv"
        self.told = {}
        self.unfinished = set()
        self.range = RANGES[0]

    def teardown(self):
        shutil.rmtree(self.folder)

    def options(self):
        space = Space(
            x=Real(*self.range),
            rule=["fifo", "batch"],
            size=Integer(2, 9, when={"rule": "batch"}),
            known={"price": lambda d: 2 * d["x"]},
        )
        return self.goal | {
            "designs": space,
            "baseline": BASELINE,
            "common": self.common,
            "seed": 3,
        }

    def opened(self, log=None):
        return Experiment(budget=1e4, log=log or self.log, **self.options())

    def is_in_the_study(self, key):
        return self.range[0] <= dict(key)["x"] <= self.range[1] or key == key_of(BASELINE)

    @initialize(goal=st.sampled_from(GOALS), head_start=st.sampled_from([0, 3, 3]))
    def begin(self, goal, head_start):
        self.goal = goal
        self.experiment = self.opened()
        for _ in range(head_start):
            self.ask(6)
            self.tell(0, 6, elsewhere=False)

    @rule(runs=st.integers(1, 6))
    def ask(self, runs):
        for run in self.experiment.ask(runs):
            assert self.is_in_the_study(key_of(run.design))
            assert run.number not in self.told.get(key_of(run.design), ())
            self.unfinished.add((key_of(run.design), run.number))

    @rule(which=ANY, how_many=st.integers(1, 4), elsewhere=st.booleans())
    def tell(self, which, how_many, elsewhere):
        for _ in range(min(how_many, len(self.experiment.pending))):
            pending = self.experiment.pending
            run = pending[which % len(pending)]
            cost, wait = run.rng.normal([(run.design["x"] - 4) ** 2, -run.design["x"]])
            (self.opened() if elsewhere else self.experiment).tell(
                run, {"cost": cost, "wait": wait}
            )
            self.unfinished.remove((key_of(run.design), run.number))
            self.told.setdefault(key_of(run.design), {})[run.number] = cost

    @precondition(lambda self: self.experiment.pending)
    @rule(is_a_failure=st.booleans())
    def lose_a_run(self, is_a_failure):
        run = self.experiment.pending[-1]
        if is_a_failure:
            self.experiment.fail(run)
            self.unfinished.remove((key_of(run.design), run.number))
        else:
            self.experiment.cut_off(run)

    @rule(new=st.sampled_from(RANGES))
    def widen_or_narrow(self, new):
        self.range = new
        self.experiment = self.opened()

    @rule(goal=st.sampled_from(GOALS))
    def change_the_goal(self, goal):
        self.goal = goal
        self.experiment = self.opened()

    @invariant()
    def all_three_agree_and_nothing_is_lost_or_doubled(self):
        first = self.experiment.result()
        size = len(first.designs)
        reopened = self.opened(shutil.copy(self.log, self.folder / "copy.csv"))
        for other in (reopened.result(), plan(self.log, 1e-3, **self.options())):
            assert (other.top, other.designs[:size]) == (first.top, first.designs)
            assert other.candidates[: len(first.candidates)] == first.candidates
            np.testing.assert_equal(other.gains, first.gains)
            np.testing.assert_equal(other.means[:size], first.means)
            np.testing.assert_equal(other.failures[:size], first.failures)
        for experiment in (self.experiment, reopened):
            pending = {(key_of(run.design), run.number) for run in experiment.pending}
            assert pending <= {run for run in self.unfinished if self.is_in_the_study(run[0])}
            if "constraints" not in self.goal:
                assert pending == {run for run in self.unfinished if self.is_in_the_study(run[0])}
        each = zip(first.designs, first.replications, first.means, strict=True)
        found = {key_of(design): (runs, mean) for design, runs, mean in each if runs}
        assert found == {
            key: (len(costs), pytest.approx(np.mean(list(costs.values()))))
            for key, costs in self.told.items()
            if self.is_in_the_study(key)
        }


@pytest.mark.compiled
@pytest.mark.parametrize("common", [False, True])
def test_whatever_happens_the_log_of_a_space_gives_one_answer(common):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run_state_machine_as_test(
            type("Session", (Session,), {"common": common}),
            settings=settings(max_examples=3, stateful_step_count=12),
        )
