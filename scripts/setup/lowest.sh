#!/usr/bin/env bash
# Install the lowest declared version of every dependency, without torch, and run the tests that
# apply. Further arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
"$(find_python)" -m venv --clear .venv-lowest
.venv-lowest/bin/python - >.venv-lowest/lowest.txt <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["examples"]:
    print(requirement.replace(">=", "==", 1))
print("pyparsing<3.3")  # later ones warn at every use by so old a matplotlib
PYTHON
.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check \
    --requirement .venv-lowest/lowest.txt --editable . hatchling hypothesis pandas pytest pytest-xdist
exec .venv-lowest/bin/python -m pytest --numprocesses auto --maxprocesses 4 "$@"
