#!/usr/bin/env bash
# Compare the baselines on the smoke problem. Further arguments go to `ocbas compare`.
set -euo pipefail
source "$(dirname "$0")/setup/venv.sh"
set_up run --editable=.
exec .venv/bin/ocbas compare OCBAS-Smoke-v0 --out results/smoke "$@"
