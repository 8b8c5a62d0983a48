# shellcheck shell=bash
# Sourced by `run` and `test`: brings .venv up to date, and sets $root and $bin.

root=$(CDPATH='' cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034
bin=$root/.venv/bin

# Another venv's ROS 2 wheels leave these to their children, where they hide our own libraries.
if [[ -n ${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-} ]]; then
    unset _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
fi

"${MRARL_PYTHON:-python3}" "$root/scripts/environment.py"
