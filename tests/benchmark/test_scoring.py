"""`score`, and the public way to write a rule."""

import json

import numpy as np
import pytest

from in_process import ocbas
from ocbas_gym import InputError, compare, evaluate, score
from ocbas_gym.benchmark import suite_runs
from ocbas_gym.benchmark.score_rows import load_anchors, reference_rows, unpacked
from ocbas_gym.benchmark.suites import SEED, SUITES, TRACKS, FamilyTrack
from ocbas_gym.policies import OCBAS, Learned, Rule

pytestmark = pytest.mark.compiled
FAMILIES = TRACKS["families"]
RESTOCK = "OCBAS-Restock-v0"


@pytest.mark.parametrize(
    "track", [t for t in TRACKS.values() if not isinstance(t, FamilyTrack)], ids=lambda t: t.name
)
def test_the_shipped_episodes_are_what_the_code_gives(track):
    """Another processor may round differently, and change an episode here and there."""
    for name, by_id in load_anchors(track, 24).played.items():
        agreement = []
        for env_id in [i for i in by_id if "Smoke" not in i or name != "learned"]:
            options = track.passes(env_id)[0]  # under a deadline, each budget has a pass of its own
            found = evaluate(env_id, name, episodes=24, seed=SEED, **options)
            agreement.append((found.correct == by_id[env_id].correct[: len(found.pcs)]).mean())
            if found.times is not None:
                agreement.append(np.isclose(found.times[0], by_id[env_id].time, rtol=1e-5).mean())
        assert np.mean(agreement) > 0.985, name


@pytest.mark.parametrize("track", TRACKS.values(), ids=TRACKS)
def test_the_shipped_rows_are_those_of_the_shipped_episodes(track):
    rows = reference_rows(track)
    for name, by_id in load_anchors(track, track.episodes).played.items():
        for env_id, played in by_id.items():
            np.testing.assert_allclose(
                rows[name]["ids"][env_id]["pcs"], played.correct.mean(axis=1), atol=1e-6
            )


@pytest.mark.parametrize(
    ("track", "policy", "family"),
    [
        ("families", "surface", "Restock"),
        ("families", "surface", "Terrain"),
        ("families", "prior", "Restock"),
        ("shifted", "lookup", "Restock"),
        ("shifted", "ea", "Roster"),
        ("recorded", "prior", "Learners"),
        ("recorded", "prior", "Tuning"),
        ("recorded", "ocbas", "Tuning"),
    ],
)
def test_the_shipped_episodes_of_the_families_are_what_the_code_gives(track, policy, family):
    env_id = f"OCBAS-{family}-v0"
    options = TRACKS[track].options(env_id)
    options["budgets"] = options["budgets"][1:3]
    found = evaluate(env_id, policy, episodes=12, seed=SEED, **options)
    shipped = unpacked(TRACKS[track], 12)[policy][env_id].correct[1:3]
    assert np.mean(found.correct == shipped) > 0.9 and found.held_out


def test_an_ordinary_rule_meets_a_familys_designs_in_no_order():
    """The first 40 of Roster's have five servers in the first shift, and are seldom good."""
    options = {"split": "test", "budget": 14_000, "episodes": 40}
    usual = evaluate("OCBAS-Roster-v0", "ea", **options)
    in_order = evaluate("OCBAS-Roster-v0", "ea", shuffle=False, **options)
    assert usual.opportunity_cost < in_order.opportunity_cost / 2


def test_a_comparison_records_where_a_policy_had_options_of_its_own():
    run = compare("OCBAS-Queue-v0", ["ea", "surface"], episodes=1).run
    assert run["options"]["warmup"] > 0 == run["options_by_policy"]["surface"]["warmup"]
    assert list(run["options_by_policy"]) == ["surface"]


class Always:
    view, answer, action, ignores_budget = "table", "agent", "design", True

    def __init__(self, design, env_id):
        self.design, self.trained_on = design, [env_id]

    def predict(self, table, *_, **__):
        return np.full(len(table["episode"]), self.design), None


def test_each_family_may_have_a_policy_of_its_own_which_may_have_trained_on_it(folder):
    each = {env_id: Always(100 + at, env_id) for at, env_id in enumerate(FAMILIES.ids("all"))}
    board = score({"all": each, "one": {RESTOCK: each[RESTOCK]}}, track="families", episodes=30)
    for env_id, policy in each.items():
        found = evaluate(env_id, policy, episodes=30, seed=SEED, split="test")
        assert board.rows["all"]["ids"][env_id]["pcs"] == pytest.approx(
            [found.pcs[0]] * 10, abs=1e-6
        )
    assert evaluate(RESTOCK, each[RESTOCK], episodes=2).held_out is False
    assert "one cannot run on Roster, Terrain" in str(board) and "†" not in str(board)

    for env_id in each:
        (folder / f"{env_id.split('-')[1]}.py").write_text("from ocbas_gym.policies import EA")
    done = ocbas("score", "{id}.py:EA", "--track=families", "--suite=restock", "--episodes=9")
    assert done.returncode == 0 and "restock suite" in done.stdout, done.stderr


def test_the_interval_over_the_ids_is_students_over_their_leads():
    board = score("kg", "stress", episodes=20)
    leads = [board.rows["kg"]["ids"][i]["difference"]["ocbas"][0] for i in SUITES["stress"]]
    margin = 4.3027 * np.std(leads, ddof=1) / 3**0.5
    (row,) = board.over_the_ids(["kg *"]).rows
    assert row[1:3] == [
        f"{np.mean(leads):+.4f} ± {margin:.4f}",
        f"{np.sum(np.greater(leads, 0))} of 3",
    ]
    assert row[1] in str(board) and row[1] in board.markdown()


def test_a_row_is_the_plain_mean_of_what_evaluate_gives(folder):
    board = score("kg", "stress", episodes=200, out="out")
    kg, ocbas_ = (
        np.mean(
            [
                evaluate(
                    i, name, episodes=200, seed=SEED, **TRACKS["independent"].options(i)
                ).correct
                for i in SUITES["stress"]
            ],
            axis=(0, 1),
        )
        for name in ("kg", "ocbas")
    )
    summary = json.loads((folder / "out/scores.json").read_text())["rows"]["kg"]["suites"]["stress"]
    np.testing.assert_allclose(
        summary["score"], [kg.mean(), 1.972 * kg.std(ddof=1) / 200**0.5], atol=1e-5
    )
    assert summary["difference"]["ocbas"][0] == pytest.approx((kg - ocbas_).mean(), abs=2e-3)
    assert "Quick look, not the protocol" in str(board)
    assert "| – | kg \\* |" in (folder / "out/scores.md").read_text()


def test_the_opportunity_cost_is_over_that_of_ocbas():
    env_id = "OCBAS-Costly-v0"
    options = TRACKS["independent"].options(env_id) | {"episodes": 200, "seed": SEED}
    eoc, ocbas_ = (evaluate(env_id, n, **options).opportunity_cost.mean() for n in ("eoc", "ocbas"))
    found = score("eoc", "stress", episodes=200).rows["eoc"]["ids"][env_id]["cost"]
    assert found == pytest.approx(eoc / ocbas_, rel=0.02)


def test_the_command_scores_on_a_track_that_has_ids_of_its_own(folder):
    output = ocbas("score", "ea", "--track=pareto", "--episodes=4").stdout
    assert all(word in output for word in ("FastClassifiers", "vs mocba", "ppo", "contenders-ea"))


def test_training_runs_count_as_one_method_whose_margin_covers_them(folder):
    apart = score(["ea", "ocbas"], "stress", episodes=50)
    together = score(["ea", "ocbas"], "stress", episodes=50, method="mine", out="out")
    matrix = np.load("out/rliable.npz")["mine"]
    np.testing.assert_array_equal(matrix, np.vstack([apart.matrix("ea"), apart.matrix("ocbas")]))
    mean, margin = together.rows["mine"]["suites"]["stress"]["score"]
    assert mean == pytest.approx(matrix.mean(), abs=1e-5)
    assert margin > 12.7 * matrix.mean(axis=1).std(ddof=1) / 2**0.5


def test_finished_work_is_reused_only_for_a_policy_that_acts_the_same(folder, monkeypatch):
    first = score({"mine": OCBAS()}, "stress", episodes=30, out="out").rows
    next((folder / "out/parts").iterdir()).write_bytes(b"PK torn")
    real, runs = suite_runs.run_episodes, []
    monkeypatch.setattr(suite_runs, "run_episodes", lambda *a: runs.append(1) or real(*a))
    assert (score({"mine": OCBAS()}, "stress", episodes=30, out="out").rows, len(runs)) == (
        first,
        1,
    )
    assert score({"mine": Learned()}, "stress", episodes=30, out="out").rows != first
    assert len(runs) == 4


def test_a_gap_or_training_on_the_suite_costs_the_rank(monkeypatch):
    def ten_only(observation):
        return np.ones(10)

    ten_only.ignores_budget = True
    board = score(ten_only, "paper", episodes=2)
    assert list(board.rows["ten_only"]["gaps"]) == ["OCBAS-Smoke-v0"]
    assert "cannot run on Smoke, so it has no mean and no rank" in str(board)
    monkeypatch.setattr(type(board), "official", True)
    for trained_on, ranked in ((["OCBAS-Costly"], False), (["OCBAS-Train-v0"], True)):
        rows = score("ea", "stress", episodes=2, trained_on=trained_on).overall().rows
        assert next(row[0] != "–" for row in rows if row[1] == "ea *") is ranked


def test_the_command_scores_on_another_track(folder):
    done = ocbas("score", "ea", "--suite=stress", "--confidence=0.95", "--episodes=20")
    assert "1.0000 ±" in done.stdout
    assert sorted(path.name for path in (folder / "results/score").glob("*.*")) == [
        "rliable.npz",
        "scores.json",
        "scores.md",
        "scores.png",
    ]


@pytest.mark.parametrize("options", [{}, {"grant": "replications"}, {"action": "design"}])
def test_theorem_2_written_as_a_rule_is_ocbas(options):
    def theorem_2(seen):
        time = np.where(seen.leads, 0, seen.sample_variance * seen.mean_time / seen.gap**2)
        leaders = seen.sample_variance * seen.mean_time * (time / seen.gap**2).sum(axis=1)[:, None]
        return np.where(seen.leads, np.sqrt(leaders), time)

    ours, theirs = (
        evaluate("OCBAS-Random-v0", policy, budget=2_000, episodes=200, **options).correct
        for policy in (Rule(theorem_2, targets=True), "ocbas")
    )
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("weigh", "cause"), [(lambda seen: seen.gap.T, "shape"), (lambda seen: -seen.gap, "negative")]
)
def test_a_bad_rule_is_named(weigh, cause):
    with pytest.raises(InputError, match=cause):
        evaluate("OCBAS-Uniform-v0", Rule(weigh), episodes=3)
