#!/bin/sh
# Every kernel, linked and through plain Numba, with the first and the last Numba that
# `_compiled.fallback.TESTED` names. Each brings its own llvmlite. Not part of `make test`.
#
#     sh tests/compiled/numba_range.sh [VERSION...]
#
# To admit a new version, widen TESTED and docs/tasks/clusters.md, and run this with that version.
set -eu

cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
[ $# -gt 0 ] || set -- 0.61.0 '0.68.*'

for version; do
    "${PYTHON:-python3}" -m venv --clear "$scratch/venv"
    "$scratch/venv/bin/pip" install --quiet . "numba==$version" hypothesis pytest pytest-mpi
    "$scratch/venv/bin/pip" freeze | grep -E '^(numba|llvmlite|numpy)='
    NUMBA_CACHE_DIR=$scratch/cache "$scratch/venv/bin/python" -m pytest -q \
        tests/compiled/*_*.py tests/fft tests/lpt/test_kernels.py
done
