#!/bin/sh
# Install the package with one of its extras into a virtual environment, as the Makefile does:
#
#     sh scripts/setup.sh .venv mpi
#
# A system package is installed only for what is missing, so a cluster's modules or Homebrew's
# libraries are used as they are. With MPICC set, mpi4py is compiled for that compiler's library.
set -eu

venv=$1
extra=$2
missing=""

fail() {
    echo "setup: $*" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null 2>&1
}

need() {
    missing="$missing $*"
}

install_missing() {
    [ -n "$missing" ] || return 0
    has apt-get || fail "install these, or load their modules (the names are Debian's):$missing"
    sudo=""
    if [ "$(id -u)" -ne 0 ]; then
        has sudo || fail "load the modules for these, or have root install them:$missing"
        sudo=sudo
    fi
    echo "setup: installing$missing"
    # One broken third-party source fails the update, though the packages may still be had.
    $sudo apt-get update -q || true
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends $missing
    missing=""
}

find_python() {
    for python in "$venv/bin/python" ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    # Ubuntu 22.04 comes with Python 3.10, and offers 3.11 beside it.
    [ -z "${PYTHON:-}" ] || fail "PYTHON=$PYTHON must be Python 3.11 or newer"
    python=python3.11
    need $python
    install_missing
}

has_python_headers() {
    [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ]
}

has_mpi() {
    has mpiexec || has "${MPICC:-mpicc}" || [ -x "$venv/bin/mpiexec" ]
}

# mpi4py-fft's build looks under FFTW_ROOT. Modules and Homebrew have other names for that place.
has_fftw() {
    for prefix in "${FFTW_ROOT:-}" "${FFTW_DIR:-}" "${FFTW_HOME:-}" "${EBROOTFFTW:-}" \
        "$(pkg-config --variable=prefix fftw3 2>/dev/null)" "$(brew --prefix fftw 2>/dev/null)" \
        "${CONDA_PREFIX:-}" /usr/local /usr; do
        if [ -n "$prefix" ] && [ -f "$prefix/include/fftw3.h" ]; then
            export FFTW_ROOT="$prefix"
            return 0
        fi
    done
    [ -f "${FFTW_INCLUDE_DIR:-}/fftw3.h" ]
}

mpi4py_loads() {
    MPI4PY_RC_INITIALIZE=false "$venv/bin/python" -c 'from mpi4py import MPI' 2>/dev/null
}

pip_install() {
    "$venv/bin/python" -m pip install --disable-pip-version-check "$@"
}

find_python
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
if [ ! -x "$venv/bin/pip" ]; then
    "$python" -c 'import ensurepip' 2>/dev/null || need "python$version-venv"
    if has apt-get && [ ! -d /etc/ssl/certs ]; then need ca-certificates; fi
fi
if [ "$extra" = mpi ]; then
    has "${CC:-cc}" || need gcc libc6-dev
    has_python_headers || need "python$version-dev"
    has_mpi || need openmpi-bin libopenmpi-dev
    has_fftw || need libfftw3-dev
fi
install_missing

[ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
# The tests use little of their large readers, so compiling all of those would only cost time.
if [ "$extra" = test ]; then bytecode=--no-compile; else bytecode=--compile; fi
pip_install "$bytecode" --editable ".[$extra]"
# The wheel of mpi4py suits Open MPI and the MPICH family, where the loader can find them.
if [ "$extra" = mpi ] && { [ -n "${MPICC:-}" ] || ! mpi4py_loads; }; then
    pip_install --force-reinstall --no-cache-dir --no-deps --no-binary mpi4py mpi4py
fi
