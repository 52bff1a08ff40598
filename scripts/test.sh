#!/usr/bin/env bash
# Run the tests. Further arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/setup/venv.sh"
# torch goes first, so that the tests run against one known release of it.
set_up test torch==2.13.0 "--editable=.[test]"
# The tests start hundreds of processes, which need not each read the source.
.venv/bin/python -m compileall -q ocbas_gym
exec .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 "$@"
