"""What users stored with an earlier release still opens, and still means the same."""

import json
import shutil

import numpy as np

from helpers import DATA, rows_of, uniform_problem
from ocbas_gym import compare, select_best
from ocbas_gym.policies import Learned

STORED = DATA / "formats"


def test_version_1_weights_give_the_actions_they_gave():
    stored = json.loads((STORED / "weights-1-actions.json").read_text())
    actions = Learned(STORED / "weights-1.json").predict(stored["observations"])[0]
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
