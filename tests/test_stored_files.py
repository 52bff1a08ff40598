"""What users stored with an earlier release still opens, and still means the same."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from helpers import DATA, rows_of, uniform_problem
from ocbas_gym import Command, Experiment, Integer, Real, Space, compare, plan, score, select_best
from ocbas_gym.policies import Learned

pytestmark = pytest.mark.compiled

STORED = DATA / "formats"


def runs_in(log):
    """Since version 5, a Python simulator's common seed says so, and version 6 has the settings.
    The runs are the same."""
    rows = ({k: x for k, x in row.items() if not k.endswith("(setting)")} for row in rows_of(log))
    return [row | {"common_seed": row["common_seed"].removesuffix(" rng")} for row in rows]


@pytest.mark.parametrize("version", [1, 2])
def test_stored_weights_give_the_actions_they_gave(version):
    stored = json.loads((STORED / f"weights-{version}-actions.json").read_text())
    actions = Learned(STORED / f"weights-{version}.json").predict(stored["observations"])[0]
    np.testing.assert_allclose(actions, stored["actions"], atol=1e-5)


def test_a_stored_log_resumes_with_the_streams_that_wrote_it(folder):
    def run(log):
        designs = ["=1+1", "a, b", "007"]
        select_best(lambda d, rng: uniform_problem(len(d), rng), designs, 300, log=log, policy="ea")
        return rows_of(log)

    stored = rows_of(shutil.copy(STORED / "log-1.csv", "runs.csv"))
    assert run("runs.csv")[: len(stored)] == stored
    assert run("fresh.csv")[:6] == stored[:6]


def test_version_1_results_come_out_again_from_what_they_record(tmp_path):
    stored = json.loads((STORED / "results-1.json").read_text())
    run = {name: stored[name] for name in ("budgets", "episodes", "seed", "reference")}
    result = compare(stored["environment"], list(stored["policies"]), **run, **stored["options"])
    fresh = json.loads(result.save(tmp_path)[2].read_text())
    assert fresh.keys() >= stored.keys()
    for name, entry in stored["policies"].items():
        assert fresh["policies"][name]["pcs"] == entry["pcs"]


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
def test_a_version_2_log_resumes_with_its_failures_and_its_common_streams(folder):
    def simulate(design, rng):
        return (np.nan if rng.random() < 0.2 else rng.normal(len(design))), 1

    def run(log, **options):
        return select_best(
            simulate, ["=1+1", "a, b"], 26, log=log, policy="ea", common=True, seed=7, **options
        )

    stored = rows_of(shutil.copy(STORED / "log-2.csv", "runs.csv"))
    values = [row["value"] for row in stored]
    result = run("runs.csv")
    assert result.failures.sum() == values.count("failed") + values.count("failed=9.5")
    assert result.replications.sum() == 26 - values.count("failed") < 26
    run("fresh.csv", on_failure="skip")
    assert runs_in("fresh.csv")[:4] == stored[:4]


def test_a_version_3_log_resumes_with_its_seeds_and_without_the_failure_it_replaced(folder):
    line = 'echo \'{{"value": {seed}, "time": 1, "design": "{design}"}}\''
    model = Command(line, field="value", time_field="time", max_seed=30_000)
    stored = rows_of(shutil.copy(STORED / "log-3.csv", "runs.csv"))
    for log in ("runs.csv", "fresh.csv"):
        result = select_best(model, ["a", "b"], 12, log=log, policy="ea", common=True, seed=7)
        assert (result.replications.tolist(), result.failures.sum()) == ([6, 6], 0)
    assert rows_of("runs.csv") == stored
    assert all(row in stored for row in rows_of("fresh.csv"))
    assert len(stored) == 13


@pytest.mark.parametrize("version", [1, 2])
def test_stored_scores_come_out_again_from_what_they_record(version):
    stored = json.loads((STORED / f"scores-{version}.json").read_text())
    run = {name: stored[name] for name in ("suite", "episodes", "track")}
    fresh = score(list(stored["rows"]), **run).document()
    assert fresh.keys() >= stored.keys()
    for env_id, summary in stored["rows"]["ea"]["ids"].items():
        assert fresh["rows"]["ea"]["ids"][env_id].keys() >= summary.keys()
        assert fresh["rows"]["ea"]["ids"][env_id]["score"] == pytest.approx(summary["score"])


def two_outputs(design, rng):
    """What wrote log-4.csv, with the budget 14."""
    if rng.random() < 0.4:
        raise RuntimeError("no licence")
    return {"cost": rng.normal(design["size"]), "=wait, s": rng.normal(-design["size"]), "time": 1}


@pytest.mark.filterwarnings("ignore:.*failed and were skipped", "ignore:.*failed runs? with no")
def test_a_version_4_log_resumes_with_its_outputs_and_known_values(folder):
    stored = rows_of(shutil.copy(STORED / "log-4.csv", "runs.csv"))
    options = {"objective": "cost", "policy": "ea", "seed": 3, "on_failure": "skip", "common": True}
    for log in ("runs.csv", "fresh.csv"):
        result = select_best(two_outputs, [{"size": 1}, {"size": 9}], 20, log=log, **options)
        assert runs_in(log)[: len(stored)] == stored
        assert result.failures.sum() >= [row["cost"] for row in stored].count("failed") > 0
    assert {row["common_seed"] for row in rows_of("runs.csv")} == {"3"}
    found = plan(STORED / "log-4.csv", 5, objective="size", constraints="=wait, s <= -5")
    assert found.best == "{'size': 9}"


STORED_DESIGNS = [{"size": 1, "price": 30}, {"size": 2, "price": 20}]
STORED_GOAL = {"objective": "price", "constraints": "wait <= 0", "common": True, "seed": 3}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_version_5_log_opens_with_every_note(folder):
    shutil.copy(STORED / "log-5.csv", "runs.csv")
    experiment = Experiment(STORED_DESIGNS, 99, log="runs.csv", **STORED_GOAL)
    assert [(run.design["size"], run.number) for run in experiment.pending] == [(1, 5), (2, 5)]
    assert experiment.pending[0].seed == np.random.default_rng([3, 2**32 - 1, 4]).integers(2**31)
    for result in (experiment.result(), plan("runs.csv", 9, **STORED_GOAL)):
        assert result.outputs["price"].tolist() == [30, 20]
        assert result.output_statistics["wait"].replications.tolist() == [3, 2]
        assert result.output_statistics["cost"].replications.tolist() == [3, 3]
        assert (result.failures.tolist(), result.cut_off.tolist()) == ([0, 2], [0, 1])
        assert np.isnan(result.pcs)
        assert [text[:13] for text in result.warnings[:3]] == [
            "'price' has b",
            "A first call.",
            "A shared file",
        ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_version_6_log_opens_by_its_names_or_by_its_setting_columns(folder):
    space = Space(x=Real(0, 20), rule=["=a", "b, c"], size=Integer(2, 5, when={"rule": "b, c"}))
    shutil.copy(STORED / "log-6.csv", "runs.csv")
    experiment = Experiment(space, 99, log="runs.csv", objective="cost")
    (run,) = experiment.pending
    assert run.design == {"x": 6.19, "rule": "b, c", "size": 2}
    assert run.rng.random() == np.random.default_rng([3, 42779064103112663, 0]).random()
    no_names = pd.read_csv("runs.csv").drop(columns="design")
    for result in (experiment.result(), plan(no_names, 0.1, designs=space, objective="cost")):
        assert result.designs[1:3] == [
            {"x": 0.5, "rule": "=a"},
            {"x": 2.25, "rule": "b, c", "size": 4},
        ]
        assert result.means[:3] == pytest.approx([12.843, 1.4535, 2.7515])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_log_from_before_version_6_resumes_on_a_space_and_keeps_its_columns(folder):
    stored = rows_of(shutil.copy(STORED / "log-4.csv", "runs.csv"))
    options = {"common": True, "seed": 3, "objective": "cost", "log": "runs.csv"}
    experiment = Experiment(Space(size=Real(0, 10)), 1e4, **options)
    assert experiment.result().designs == [{"size": 1}, {"size": 9}]
    experiment.tell(experiment.ask()[0], {"cost": 1.0}, time=1)
    assert rows_of("runs.csv")[:-1] == stored


def test_a_version_5_log_of_batches_resumes_with_the_streams_that_wrote_it(folder):
    stored = rows_of(shutil.copy(STORED / "log-5-batch.csv", "runs.csv"))
    for log in ("runs.csv", "fresh.csv"):
        select_best(lambda d, rng: (rng.normal(d, 1, 2), 1), [0, 1], 6, log=log, batch=2, seed=3)
    assert rows_of("runs.csv")[:6] == stored[:6] != stored
    assert rows_of("runs.csv")[:8] == rows_of("fresh.csv")[:8]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("version", "designs", "options"),
    [
        (1, ["=1+1", "a, b", "007"], {}),
        (2, ["=1+1", "a, b"], {"common": True, "seed": 7}),
        (3, ["a", "b"], {"common": True, "seed": 7}),
        (4, [{"size": 1}, {"size": 9}], {"common": True, "seed": 3, "objective": "cost"}),
    ],
)
def test_an_experiment_carries_on_from_a_log_of_any_version(folder, version, designs, options):
    before = plan(shutil.copy(STORED / f"log-{version}.csv", "runs.csv"), 1, **options)
    (run,) = Experiment(designs, 1e4, log="runs.csv", **options).ask()
    later = Experiment(designs, 1e4, log="runs.csv", **options)
    np.testing.assert_array_equal(later.result().means, before.means)
    later.tell(run, {"cost": 1.0} if version == 4 else 1.0, time=1)
    assert later.result().replications.sum() == before.statistics.replications.sum() + 1
    assert rows_of("runs.csv")[:-1] == rows_of(STORED / f"log-{version}.csv")
