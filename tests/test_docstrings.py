"""`help()` is the reference: every public argument is described, and every example runs."""

import doctest
import importlib
import inspect
import re
import sys

import pytest

import ocbas_gym
from ocbas_gym import policies, problems, theory

pytestmark = pytest.mark.compiled

NAMES = [
    f"{module.__name__}:{name}"
    for module in (ocbas_gym, policies, problems, theory)
    for name in module.__all__
    if not name.endswith(("Error", "Evidence", "Model", "Sampler"))
]
NAMES += ["ocbas_gym.problems:Replay.from_csv", "ocbas_gym.policies:EA.predict"]
NAMES += [
    pytest.param(f"ocbas_gym.training:{name}", marks=pytest.mark.torch)
    for name in ("AllocationVecEnv", "SharedPolicy")
]


@pytest.mark.parametrize("name", NAMES)
def test_its_arguments_are_described_and_its_example_runs(name, folder):
    module, path = name.split(":")
    thing = importlib.import_module(module)
    for part in path.split("."):
        thing = getattr(thing, part)
    arguments = set(inspect.signature(thing).parameters) - {"self"}
    text = inspect.getdoc(thing)
    listed = re.search(r"^Args:\n(.*?)\n\n", text, re.S | re.M)
    assert set(re.findall(r"^    \**(\w+): ", listed[1] if listed else "", re.M)) == arguments
    if arguments:
        names = vars(sys.modules[thing.__module__])
        example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        failed, tried = doctest.DocTestRunner().run(example)
        assert (failed, tried > 0) == (0, True)
