"""Simulators and designs as people really write them."""

import dataclasses
import random
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from helpers import custom, play, rows_of
from ocbas_gym import InputError, SimulatorError, select_best
from ocbas_gym.policies import EA
from ocbas_gym.problems import Simulator
from ocbas_gym.simulators.seeds import generator_for, stream_of


def test_a_model_that_seeds_itself_is_named(recwarn):
    def simulate(design, rng):
        return design + random.Random(design).gauss(0, 5), 1

    result = select_best(simulate, range(4), 200)
    assert "seeds itself" in str(recwarn[0].message)
    assert np.isnan(result.pcs)


def test_rare_events_are_not_taken_for_a_fixed_seed():
    assert (
        select_best(lambda d, rng: (d / 7 + 9 * (rng.random() < 0.03), 1), range(3), 3_000).best
        == 0
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_the_global_generators_are_seeded_for_each_replication_and_put_back(folder, workers):
    def simulate(design, rng):
        return design + random.random() + np.random.random(), 1

    def run(budget, log, workers=1):
        random.seed(1), np.random.seed(1)
        select_best(simulate, [0, 5], budget, log=log, workers=workers, policy="ea")
        assert (random.random(), np.random.random()) == (
            random.Random(1).random(),
            np.random.RandomState(1).random(),
        )
        return sorted(row["value"] for row in rows_of(log))

    run(20, "cut.csv")
    assert run(40, "cut.csv", workers) == run(40, "whole.csv")
    assert len({row["value"] for row in rows_of("cut.csv")}) == 40


def test_an_environment_on_the_global_generators_repeats():
    env = custom(Simulator(lambda d, rng: (np.random.normal(d), 1), [0, 1], [0, 1]), 40)
    np.testing.assert_array_equal(env.reset(seed=1)[0], env.reset(seed=1)[0])


def rule(level):
    def reorder(rng):
        return rng.normal(level)

    return reorder


class Opaque:
    __slots__ = ("level",)

    def __init__(self, level):
        self.level = level

    def __call__(self, rng):
        return rng.normal(self.level)


def run_rules(designs, budget, **options):
    return select_best(
        lambda design, rng: (design(rng), 1), designs, budget, log="runs.csv", **options
    )


def test_designs_that_print_alike_keep_their_own_rows(folder):
    run_rules([rule(0), rule(5)], 50)
    assert run_rules([rule(50), rule(0), rule(5)], 60).means.round(-1).tolist()[:2] == [50, 0]


def test_designs_that_cannot_be_told_apart_are_not_matched_in_silence(folder):
    run_rules([Opaque(0), Opaque(5)], 50)
    with pytest.raises(InputError, match=r"cannot be told apart. Give names="):
        run_rules([Opaque(50), Opaque(0), Opaque(5)], 60)
    with pytest.warns(UserWarning, match="matched to the log by their order"):
        assert run_rules([Opaque(0), Opaque(5)], 60).time_spent == 60
    named = run_rules(
        [Opaque(50), Opaque(0), Opaque(5)], 70, names=["new", "Opaque{}", "Opaque{} #2"]
    )
    assert named.best.level == 0


def test_a_log_that_knows_alike_designs_by_their_place_still_resumes(folder):
    run_rules([rule(0), rule(5)], 50, names=["reorder", "reorder #2"])
    with pytest.warns(UserWarning, match="by their order"):
        assert run_rules([rule(0), rule(5)], 60).time_spent == 60
    assert {row["design"] for row in rows_of("runs.csv")} == {"reorder", "reorder #2"}


def test_a_design_that_refers_back_to_itself_has_a_name():
    class Agent:
        pass

    def crowd(size):
        agents = [Agent() for _ in range(size)]
        for agent in agents:
            agent.others = list(agents)
        return agents

    result = select_best(
        lambda agents, rng: (rng.normal(len(agents)), 1), [crowd(1), crowd(15)], 20
    )
    assert result.names[0] == "[Agent{'others': [...]}]"


def test_a_tables_rows_are_the_designs_and_a_dicts_keys():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"staff": [3, 1], "rate": [0.5, 2.5]})
    result = select_best(lambda row, rng: (rng.normal(9 * len(range(row["staff"]))), 1), table, 20)
    assert result.to_frame().query("selected == 1")["design"].tolist() == ["staff=1, rate=2.5"]
    with pytest.raises(SimulatorError, match=r"given its keys.*names="):
        select_best(lambda design, rng: design["staff"], {"lean": {"staff": 1}, "full": {}}, 9)


@dataclasses.dataclass
class Outcome:
    time: float
    value: float


@pytest.mark.parametrize(
    "wrap",
    [
        namedtuple("Run", "time value"),
        lambda time, value: namedtuple("Run", "time cost")(time, value),
        lambda time, value: namedtuple("Run", "cost seconds")(value, time),
        lambda **items: {"note": "x", **items},
        lambda **items: pytest.importorskip("pandas").Series(items),
        Outcome,
    ],
)
def test_labels_are_honoured(wrap):
    result = select_best(lambda d, rng: wrap(time=3 - d, value=10 + d + rng.random()), range(3), 90)
    assert result.means.astype(int).tolist() == [10, 11, 12]
    assert (result.times / result.replications).tolist() == [3, 2, 1]


@pytest.mark.parametrize("label", ["stockout_rate", "wait_time", "served"])
def test_a_second_output_that_is_taken_for_the_time_is_pointed_out(label):
    def simulate(design, rng):
        return namedtuple("Run", ["cost", label])(rng.normal(design), 1)

    with pytest.warns(UserWarning, match=f"'{label}' as the run's time"):
        assert label in select_best(simulate, [0, 9], 9).warnings[0]


@pytest.mark.parametrize("label", ["runtime", "cpu_s", "time_taken", "wallTime", "n_events"])
def test_a_label_that_looks_like_a_time_is_not(label):
    run = namedtuple("Run", ["cost", label])
    assert select_best(lambda d, rng: run(rng.normal(d), 1), [0, 9], 9).warnings == []


def test_labels_that_are_no_value_and_time_are_pointed_out():
    with pytest.warns(UserWarning, match="'stderr' as the run's time"):
        select_best(lambda d, rng: namedtuple("Run", "mean stderr")(rng.normal(d), 1), [0, 9], 9)
    with pytest.raises(SimulatorError, match="needs the key 'value'"):
        select_best(lambda d, rng: {"cost": 1}, [0, 9], 9)


class Shop:
    def __init__(self, delay):
        self.settings = {"delay": delay}


@pytest.mark.parametrize(
    "make", [lambda delay: {"delay": delay}, Shop, lambda delay: [Shop(delay)]]
)
def test_a_simulator_that_edits_its_design_meets_it_fresh_each_time(make):
    def simulate(design, rng):
        design = design[0] if isinstance(design, list) else design
        return rng.normal(getattr(design, "settings", design).pop("delay", 99), 0.1), 1

    assert select_best(simulate, [make(5), make(0)], 30).means.round().tolist() == [5, 0]


def test_a_design_that_is_known_by_its_identity_is_not_copied():
    means = {Shop(1): 5, Shop(2): 0}
    assert means[select_best(lambda shop, rng: (rng.normal(means[shop]), 1), means, 30).best] == 0


def test_the_cost_of_a_first_call_is_kept_out_of_the_mean():
    def run(start_up, value_is_time):
        cold = [start_up]

        def simulate(design, rng):
            seconds = rng.normal(10 + design, 1) + (cold.pop() if cold else 0)
            return (seconds if value_is_time else rng.normal(design)), seconds

        return select_best(simulate, range(3), 3_000)

    with pytest.warns(UserWarning, match="import or a compile"):
        assert run(500, True).means.round().tolist() == [10, 11, 12]
    assert not run(500, False).warnings


def test_a_failed_programs_last_words_are_shown():
    command = [sys.executable, "-c", "exit('no ' + 'licence')"]
    with pytest.raises(SimulatorError, match="output ended:\n    no licence"):
        select_best(lambda *_: subprocess.run(command, capture_output=True, check=True), [0, 1], 9)


@pytest.mark.parametrize("tiny", [1e-300, 1e-20])
def test_times_of_next_to_nothing_cannot_loop_forever(tiny):
    with pytest.raises(SimulatorError, match="or next to it"):
        play(custom(Simulator(lambda d, rng: (rng.random(), tiny), [0, 1], [0, 0])), EA(), 0)


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32, 2**63])
def test_a_replications_generator_is_the_one_that_the_docs_name(seed):
    ours = generator_for(stream_of(seed, None), 4)
    documented = np.random.default_rng([seed, 2**32 - 1, 4])
    assert ours.bit_generator.state == documented.bit_generator.state
    assert ours.spawn(1)[0].random() == documented.spawn(1)[0].random()
