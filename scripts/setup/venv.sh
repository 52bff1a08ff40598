# Sourced by run.sh and test.sh: go to the project's root, and define `set_up`.
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
# Most of what is installed is never imported, so bytecode is written on first use and not by pip.
unset PYTHONDONTWRITEBYTECODE

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "ocbas-gym needs Python 3.11 or later. Set PYTHON to one." >&2
    return 1
}

# set_up NAME REQUIREMENT...: install each into .venv in turn, unless that is already done.
set_up() {
    local stamp=".venv/installed-$1" python requirement
    shift
    if [ ! -x .venv/bin/pip ]; then
        python="$(find_python)"
        "$python" -m venv .venv
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into .venv ..." >&2
        for requirement in "$@"; do
            .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
                "$requirement"
        done
        cp pyproject.toml "$stamp"
    fi
}
