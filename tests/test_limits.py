"""Input just past each limit of docs/reference/limits.md is refused."""

import re

import pytest

from cases.limits import CASES
from ocbas_gym import InputError, SimulatorError


def numbers_in(text):
    found = re.findall(r"\d[\d,]*(?:e\+\d+)?", text)
    return [float(each) if "e" in each else int(each.replace(",", "")) for each in found]


@pytest.mark.parametrize("case", [name for name, case in CASES.items() if case.quick_to_refuse])
def test_just_past_a_limit_is_refused_with_that_limit(folder, case):
    work, limit, _ = CASES[case]
    with pytest.raises((InputError, SimulatorError)) as caught:
        work(limit, past=True)
    if case == "environments × designs":
        limit //= 10  # the message gives the most environments, for Uniform's ten designs
    after_the_words = r"(?:limit (?:is|of)|\d to|at most|beyond|is the) (\S+)"
    assert limit in numbers_in(" ".join(re.findall(after_the_words, str(caught.value))))
