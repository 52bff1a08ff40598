"""The rule over threats alone, on beliefs that are given outright."""

import numpy as np
import pytest

from ocbas_gym.inference.beliefs.base import Belief
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.rules.threats import shares_against

LIMITED = Question.of({"objective": "cost", "constraints": "wait <= 0"}).goal
PARETO = Question.of({"objective": ["cost", "wait"]}).goal
FAR_INSIDE = [-99] * 3


class MockBelief(Belief):
    """Of one episode. It has so many degrees of freedom that a separation is the plain z²."""

    mean = variance = dof = known = None
    watched = False

    def __init__(self, mean, error=1.0, known=True):
        self.mean = np.array(mean, float)[..., None]
        self.variance = np.broadcast_to(error, np.shape(mean)).astype(float)[..., None]
        self.dof = np.full(self.mean.shape[1:], 1e4)
        self.known = np.broadcast_to(known, len(self.dof)).copy()[:, None]


def threats_of(goal, belief):
    return goal.threats(belief.means, goal.includes(belief.mean))


def shares(goal, belief, time=1.0):
    time = np.broadcast_to(time, len(belief.dof)).astype(float)[:, None]
    found = shares_against(threats_of(goal, belief), time)[:, 0]
    return found / found.sum()


def test_a_threat_has_the_z_of_all_that_must_change():
    threats = threats_of(LIMITED, MockBelief([[0, 2, 3], [-9, -9, 2]]))
    np.testing.assert_allclose(threats.separation[:, 0], [2, 2, 9 / 2 + 4], rtol=1e-2)


def test_the_closest_pair_shares_the_step_by_its_errors_and_its_times():
    belief = MockBelief([[0, 1, 30], FAR_INSIDE], error=[1, 3, 1])
    np.testing.assert_allclose(shares(LIMITED, belief), [0.1, 0.9, 0], atol=1e-3)
    # A share is time × (part / time)², so nine times the time makes up for three times the part.
    np.testing.assert_allclose(shares(LIMITED, belief, [1, 9, 1]), [0.5, 0.5, 0], atol=1e-3)


def test_a_choice_that_is_near_its_limit_takes_the_step():
    assert shares(LIMITED, MockBelief([[0, 9, 12], [-0.1, -9, -9]]))[0] > 0.99


def test_a_better_design_that_may_be_feasible_takes_it():
    assert shares(LIMITED, MockBelief([[0, 9, 30], [0.5, -9, -9]]))[0] > 0.99


def test_a_rival_that_a_known_value_rules_out_gets_nothing():
    belief = MockBelief([[0, 1, 2], [0.5, -0.5, 0]], error=[[0], [1]])
    assert shares(LIMITED, belief)[2] == 0


@pytest.mark.parametrize("goal", [LIMITED, PARETO])
def test_a_design_of_which_nothing_is_known_comes_first(goal):
    belief = MockBelief([[0, 9, 50], [-9, -20, 50]], known=[True, True, False])
    assert shares(goal, belief)[2] > 0.99


def test_in_a_pareto_set_the_step_goes_to_the_pair_that_could_change_places():
    belief = MockBelief([[0, 20, 20.5, 40], [20, 0, 0.5, 40]])
    np.testing.assert_allclose(shares(PARETO, belief), [0, 0.5, 0.5, 0], atol=1e-3)
