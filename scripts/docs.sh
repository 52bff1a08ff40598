#!/usr/bin/env bash
# Build the manual into build/site. Any warning, such as a broken link, is an error.
set -euo pipefail
source "$(dirname "$0")/setup/venv.sh"
set_up docs "--editable=.[docs]"
exec .venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs \
    --doctree-dir build/doctrees . build/site
