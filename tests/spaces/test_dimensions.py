"""Ranges, categories and conditions, and the designs that a `Space` draws from them."""

import collections

import numpy as np
import pytest
from scipy import stats

from ocbas_gym import Categorical, Grid, InputError, Integer, Real, Space
from ocbas_gym.space.region import Region


def drawn(space, count=3_000):
    region = Region(space, (), np.zeros((0, len(space.dimensions))))
    return space.designs(region.sample(count, np.random.default_rng(0)))


def settings(dimension):
    return [design["x"] for design in drawn(Space(x=dimension))]


def test_a_real_is_uniform_and_has_about_a_thousand_readable_values():
    values = settings(Real(0.1, 0.9))
    assert stats.kstest(values, stats.uniform(0.1, 0.8).cdf).pvalue > 0.01
    assert all(len(repr(value)) <= 5 for value in values)
    assert 700 < len(set(values)) <= 801


def test_a_logarithmic_real_is_uniform_in_its_exponent_and_has_three_digits():
    values = settings(Real(1e-5, 1e3, log=True))
    assert stats.kstest(np.log10(values), stats.uniform(-5, 8).cdf).pvalue > 0.01
    assert all(float(f"{value:.3g}") == value for value in values)


@pytest.mark.parametrize(
    ("dimension", "levels"),
    [
        (Integer(2, 5), [2, 3, 4, 5]),
        (Integer(1, 8, step=3), [1, 4, 7]),
        (Real(0, 0.4, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4]),
        (range(9, 0, -4), [1, 5, 9]),
        ([8, 1, 2], [1, 2, 8]),
        (Categorical([3, 1]), [1, 3]),
    ],
    ids=repr,
)
def test_every_level_is_as_likely_and_keeps_its_type(dimension, levels):
    counts = collections.Counter(settings(dimension))
    assert list(map(repr, sorted(counts))) == list(map(repr, levels))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_a_conditional_setting_is_there_only_when_it_applies_and_each_branch_is_as_likely():
    space = Space(
        shift=Real(0, 1, when={"degree": [2, 3]}),
        kernel=["rbf", "poly"],
        degree=Integer(2, 5, when={"kernel": "poly"}),
    )
    designs = drawn(space)
    assert all(("degree" in each) == (each["kernel"] == "poly") for each in designs)
    assert all(("shift" in each) == (each.get("degree") in (2, 3)) for each in designs)
    assert np.mean([each["kernel"] == "rbf" for each in designs]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "where",
    [
        lambda d: sum(d.values()) <= 30,
        lambda d: sum(d.values()) == 200,
        lambda d: list(d.values()) == sorted(d.values()),
    ],
    ids=["a small sum", "a fixed sum", "in order"],
)
def test_a_condition_that_excludes_nearly_everything_still_gives_varied_designs(where):
    designs = drawn(Space({name: Integer(1, 100) for name in "abcdefgh"}, where=where), 300)
    assert all(map(where, designs))
    assert len({tuple(design.values()) for design in designs}) > 200


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Space(x=(0.0, 1.0)), r"Real\(0.0, 1.0\) for the range, or \[0.0, 1.0\]"),
        (lambda: Space(x=(1, 9)), r"Integer\(1, 9\)"),
        (lambda: Space(x=3), "needs a factor that varies"),
        (lambda: Real(1, 1), "high must be above low"),
        (lambda: Real(0, 1, log=True), "must be above 0"),
        (lambda: Real(0, 1, step=2), "does not fit"),
        (lambda: Integer(0.5, 3), "whole number"),
        (lambda: Categorical([1, 1]), "given twice"),
        (lambda: Space(k=["a", "b"], x=Real(0, 1, when={"kk": "a"})), "Did you mean 'k'"),
        (lambda: Space(k=["rbf", "b"], x=Real(0, 1, when={"k": "rfb"})), "nearest is rbf"),
        (lambda: Space(y=Real(0, 1), x=Real(0, 1, when={"y": 0})), "continuous"),
        (lambda: Space(x=Integer(0, 1, when={"x": 0})), "depend on themselves"),
        (lambda: Space(x=Real(0, 1), known={"x": len}), "both a factor and in known"),
        (lambda: Space(x=Real(0, 1), known={"price": 3}), "functions of one design"),
        (lambda: list(Space(x=Real(0, 1))), "does not list"),
        (lambda: Grid(x=Real(0, 1)), "Space"),
    ],
)
def test_a_factor_that_cannot_be_used_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
