"""One table gives a layout's space, its names and its reading."""

import itertools

import numpy as np
import pytest

from helpers import custom
from ocbas_gym import InputError, Observation
from ocbas_gym.env.observation import columns
from ocbas_gym.env.observation.layout import Layout, layout_of
from ocbas_gym.problems import Normal

LAYOUTS = [
    Layout(designs, *kind, has_deadline)
    for designs, has_deadline in itertools.product((2, 6, 11), (False, True))
    for kind in [(False, False, 0), *itertools.product([True], (False, True), (0, 1, 3))]
]
GOALS = {}, {"top": 2}, {"constraints": "b <= 1"}, {"objective": ["a", "b"]}


def test_the_fields_fill_a_layout_once_and_kernels_look_for_them_where_they_are():
    for layout in LAYOUTS:
        places = [place for at in layout.at.values() for place in range(layout.width)[at]]
        assert sorted(places) == list(range(layout.width))
    layout = Layout(3, has_goal=True, paired=True)
    for name, at in layout.at.items():
        if name != "lead":
            place = getattr(columns, name.upper())
            end = layout.plain_width if at.start < layout.plain_width else layout.width
            assert at.start == place % end, name


@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("deadline", [None, 900])
def test_an_observation_says_which_layout_it_has(goal, common, deadline):
    problem = Normal({"a": [1, 2, 3], "b": [2, 0, 1]}, 1, correlation=0.5)
    env = custom(problem, common=common, deadline=deadline, **{"objective": "a"} | goal)
    observation = env.reset(seed=0)[0]
    assert layout_of(observation).space() == env.observation_space
    assert layout_of(np.stack([observation] * 2)) is layout_of(observation)
    for cut in (observation[1:], observation[:3], observation[:0]):
        with pytest.raises(InputError, match="An observation has 5 numbers per design"):
            Observation(cut)
