"""A keyword that nothing takes is refused, with the options of the function that was called."""

from functools import partial

import pytest

from ocbas_gym import Experiment, InputError, plan, select_best

DESIGNS = ["a", "b"]
STUDIES = {
    "select_best": lambda log, **options: select_best(
        lambda _, rng: (rng.normal(), 1), DESIGNS, 10, log=log, **options
    ),
    "Experiment": lambda log, **options: Experiment(DESIGNS, 10, log=log, **options),
    "plan": partial(plan, budget=10, designs=DESIGNS),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    ("slip", "meant"),
    [("confidense", "confidence"), ("factor", "factors"), ("maximise", "maximize")],
)
def test_a_slip_is_offered_what_was_meant_before_a_log_is_made(study, slip, meant, tmp_path):
    with pytest.raises(InputError, match=f"Unknown option '{slip}'. Did you mean '{meant}'"):
        STUDIES[study](tmp_path / "runs.csv", **{slip: True})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("study", "runs_them"), [("select_best", True), ("plan", False)])
def test_only_the_function_s_own_options_are_offered(study, runs_them, tmp_path):
    with pytest.raises(InputError, match="Choose from") as refusal:
        STUDIES[study](tmp_path / "runs.csv", zzz=1)
    assert ("workers" in str(refusal.value)) == runs_them
    assert "goal_options" not in str(refusal.value)
