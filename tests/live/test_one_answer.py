"""The log is an experiment's whole state: open, reopened or planned from, it gives one answer."""

import shutil
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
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

from ocbas_gym import Experiment, InputError, plan, select_best
from ocbas_gym.live.journal import journal

GOALS = [
    {"objective": "cost"},
    {"objective": "max wait", "top": 2},
    {"objective": "cost", "tolerance": 1.5, "confidence": 0.7},
    {"objective": "cost", "constraints": "wait <= -1"},
    {"objective": "price", "constraints": ["wait <= 0", "time <= 3"]},
    {"objective": ["cost", "wait"], "tolerance": 0.5},
]
ANY = st.integers(0, 10**6)


def simulate(design, rng):
    cost, wait, time = rng.normal(size=3) + rng.normal(size=(4, 3))[design["size"]] / 2
    size = design["size"]
    return {"cost": size + cost, "wait": wait - size, "time": 1 + abs(time)}


class Killed(BaseException):
    pass


class Session(RuleBasedStateMachine):
    """`told` is the plain record: each run that has ended, with the outputs that it gave."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.log = self.folder / "runs.csv"
        self.told = {}
        self.unfinished = set()
        self.last_told = None
        self.prices = [5, 6, 7, 8]

    def teardown(self):
        shutil.rmtree(self.folder)

    @property
    def designs(self):
        return [{"size": size, "price": price} for size, price in enumerate(self.prices)]

    def options(self):
        return self.goal | {"common": self.common, "seed": 3}

    def opened(self, log=None):
        return Experiment(self.designs, 1e4, log=log or self.log, warmup=2, **self.options())

    def one_pending(self, which):
        pending = self.experiment.pending
        return pending[which % len(pending)]

    def ended(self, run, outputs):
        key = run.design["size"], run.number
        self.unfinished.remove(key)
        self.told[key] = outputs
        self.last_told = run

    @initialize(goal=st.sampled_from(GOALS), head_start=st.sampled_from([0, 0, 9, 30]))
    def begin(self, goal, head_start):
        self.goal = goal
        self.experiment = self.opened()
        for _ in range(head_start):
            self.ask(1)
            if self.unfinished:
                self.tell(0, 1)

    @rule(runs=st.integers(1, 6))
    def ask(self, runs):
        for run in self.experiment.ask(runs):
            key = run.design["size"], run.number
            assert key not in self.told
            self.unfinished.add(key)

    @precondition(lambda self: self.unfinished)
    @rule(which=ANY, how_many=st.integers(1, 4), elsewhere=st.booleans())
    def tell(self, which, how_many, elsewhere=False):
        for _ in range(min(how_many, len(self.unfinished))):
            run = self.one_pending(which)
            outputs = simulate(run.design, run.rng)
            (self.opened() if elsewhere else self.experiment).tell(run, outputs)
            self.ended(run, outputs)

    @precondition(lambda self: self.unfinished)
    @rule(
        which=ANY,
        output=st.sampled_from(["cost", "wait"]),
        as_what=st.sampled_from([None, np.nan, "no key"]),
    )
    def tell_without_an_output(self, which, output, as_what):
        run = self.one_pending(which)
        outputs = simulate(run.design, run.rng)
        del outputs[output]
        is_first = not any(self.told.values())  # which gives the log its columns
        leaves_it_out = as_what == "no key" and not is_first
        self.experiment.tell(
            run, outputs if leaves_it_out else outputs | {output: None if is_first else as_what}
        )
        self.ended(run, outputs)

    @precondition(lambda self: self.unfinished)
    @rule(
        which=ANY,
        why=st.sampled_from(["", "=no licence, again\n"]),
        time=st.sampled_from([None, 9]),
    )
    def fail(self, which, why, time):
        run = self.one_pending(which)
        self.experiment.fail(run, why, time)
        self.ended(run, {})

    @precondition(lambda self: self.unfinished)
    @rule(which=ANY, time=st.sampled_from([0, 1.5, 40]))
    def cut_off(self, which, time):
        self.experiment.cut_off(self.one_pending(which), time)

    @precondition(lambda self: self.last_told)
    @rule()
    def tell_twice(self):
        with pytest.raises(InputError, match=r"told already|never asked"):
            self.experiment.tell(self.last_told, {"cost": 99, "wait": 99, "time": 1})

    @rule(torn=st.integers(0, 25))
    def kill_while_writing(self, torn):
        with self.log.open("ab") as file:
            file.write(b"\"{'size': 0, 'price': 5}\",1"[:torn])
        self.experiment = self.opened()

    @rule(calls=st.integers(0, 5))
    def kill_select_best(self, calls):
        """It takes over whatever is unfinished. The log is put back as it was at the last call."""

        def model(design, rng):
            outputs = simulate(design, rng)
            if any(outputs.items() & told.items() for told in logged.values()):
                return outputs  # a logged run, repeated to check that the model is the same
            if len(made) == calls:
                shutil.copy(log, at_the_kill)
                raise Killed
            made.append(design)
            return outputs

        # A model that referred to `self` would have all of Hypothesis searched for generators.
        made, logged, log, at_the_kill = [], self.told, self.log, self.folder / "at the kill.csv"
        needed = {output for output in ("cost", "wait") if output in str(self.goal)}
        if logged and not any(needed <= told.keys() for told in logged.values()):
            return  # they are all failures for this goal, and it would run them again
        try:
            select_best(
                model,
                self.designs,
                1e4,
                log=self.log,
                warmup=2,
                on_failure="skip",
                **self.options(),
            )
        except Killed:
            shutil.copy(at_the_kill, log)
        self.experiment = self.opened()
        self.unfinished = {(run.design["size"], run.number) for run in self.experiment.pending}
        rows = pd.read_csv(self.log, dtype={"replication": str}).dropna(subset="time")
        for row in rows.tail(len(made)).to_dict("records"):
            key = int(row["design"][9]), int(row["replication"])
            assert key not in self.told
            self.told[key] = {"cost": float(row["cost"]), "wait": float(row["wait"])}

    @rule()
    def reopen(self):
        self.experiment = self.opened()

    @rule(goal=st.sampled_from(GOALS))
    def change_the_goal(self, goal):
        self.goal = goal
        self.experiment = self.opened()

    @precondition(lambda self: self.goal["objective"] == "price")
    @rule(size=st.integers(0, 3), price=st.integers(1, 9))
    def correct_a_price(self, size, price):
        self.prices[size] = price
        self.experiment = self.opened()

    @invariant()
    def all_three_agree_and_nothing_is_lost_or_doubled(self):
        first = self.experiment.result()
        reopened = self.opened(shutil.copy(self.log, self.folder / "copy.csv"))
        planned = plan(self.log, 20, designs=self.designs, **self.options())
        for other in (reopened.result(), planned):
            assert (other.top, other.candidates) == (first.top, first.candidates)
            assert (other.confident, other.warnings) == (first.confident, first.warnings)
            np.testing.assert_equal(other.pcs, first.pcs)
            np.testing.assert_equal(tuple(other.statistics), tuple(first.statistics))
            np.testing.assert_equal(other.outputs, first.outputs)
            np.testing.assert_equal(
                (other.failures, other.cut_off, other.pending),
                (first.failures, first.cut_off, first.pending),
            )
        for experiment in (self.experiment, reopened):
            pending = [(run.design["size"], run.number) for run in experiment.pending]
            assert sorted(pending) == sorted(self.unfinished)
        assert not (first.confident and self.unfinished)
        for name in {"cost", "wait"} & first.output_statistics.keys():
            own = first.output_statistics[name]
            for size in range(4):
                given = [o[name] for key, o in self.told.items() if key[0] == size and name in o]
                assert own.replications[size] == len(given)
                if given and not self.unfinished:  # or else the means allow for those
                    assert own.means[size] == pytest.approx(np.mean(given))


@pytest.mark.compiled
@pytest.mark.parametrize("outdated", [2, journal.MANY_OUTDATED])
@pytest.mark.parametrize("common", [False, True])
def test_whatever_happens_the_log_gives_one_answer(common, outdated):
    machine = type("Session", (Session,), {"common": common})
    with warnings.catch_warnings(), mock.patch.object(journal, "MANY_OUTDATED", outdated):
        warnings.simplefilter("ignore", UserWarning)
        run_state_machine_as_test(
            machine,
            settings=settings(max_examples=6, stateful_step_count=20),
        )
