#!/usr/bin/env bash
# Run the tests. Further arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/setup/venv.sh"
# torch goes first, so that the tests run against one known release of it.
set_up test torch==2.13.0 "--editable=.[test]"
exec .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 "$@"
