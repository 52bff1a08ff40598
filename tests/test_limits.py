"""Just past each line of docs/limits.md is a refusal. scripts/measure runs each at the line."""

import sys

import pytest

from helpers import ROOT
from ocbas_gym import InputError, SimulatorError

sys.path.append(str(ROOT / "scripts/measure"))
from at_the_limits import CASES


@pytest.mark.parametrize("case", [name for name, case in CASES.items() if case.quick_to_refuse])
def test_just_past_a_limit_is_refused_by_name(folder, case):
    work, limit, _ = CASES[case]
    with pytest.raises(
        (InputError, SimulatorError), match=r"limit|from .* to|at most|beyond|in a row"
    ):
        work(limit, past=True)
