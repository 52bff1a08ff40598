"""Our own few distributions, against SciPy's."""

import numpy as np
from scipy import stats

from ocbas_gym.beliefs.distributions import normal_cdf, student_975
from ocbas_gym.beliefs.proportions import wilson
from ocbas_gym.logs.repeats import _too_few


def test_students_point():
    freedom = [*range(1, 400), 10**4, 10**9]
    # By the distribution function, since older SciPy's own points have only ten digits.
    np.testing.assert_allclose(stats.t.cdf(student_975(freedom), freedom), 0.975, rtol=2e-13)


def test_the_normal_law_far_into_its_tail():
    z = np.linspace(-30, 8, 99)
    np.testing.assert_allclose(normal_cdf(z), stats.norm.cdf(z), rtol=1e-11)


def test_wilsons_interval():
    for successes in (0, 1, 17, 40):
        wanted = stats.binomtest(successes, 40).proportion_ci(method="wilson")
        np.testing.assert_allclose(np.ravel(wilson(np.arange(40)[None] < successes)), wanted)


def test_a_binomial_tail():
    for chance in (0.0, 0.02, 0.6, 1.0):
        for successes in range(61):
            wanted = stats.binom.cdf(successes, 60, chance) <= 0.005
            assert _too_few(successes, 60, chance, 0.005) == wanted
