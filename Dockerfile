# pylpt_mpi with Open MPI, its tests, and its kernels compiled.
#
#     docker build -t pylpt .
#     docker run --rm --shm-size=1g pylpt make -C /opt/pylpt test
#     docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" pylpt \
#         mpiexec -n 2 pylpt /opt/pylpt/examples/planck.toml

# Any Debian from 12, or Ubuntu from 24.04.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libfftw3-dev libopenmpi-dev make openmpi-bin \
        python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home pylpt \
    && install -d -o pylpt -g pylpt /opt/pylpt /data \
    && install -d -m 1777 /var/cache/pylpt

USER pylpt
WORKDIR /opt/pylpt
COPY --chown=pylpt:pylpt . .
RUN PIP_NO_CACHE_DIR=1 make .venv/.has-mpi .venv/.has-test

# x86-64-v3 makes kernels that every processor with AVX2 can share.
ARG TARGET=native
# A container may not read another process's memory, which Open MPI does by default.
ENV PATH=/opt/pylpt/.venv/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/pylpt \
    PYLPT_TARGET=${TARGET} \
    OMPI_MCA_btl_vader_single_copy_mechanism=none \
    OMPI_MCA_rmaps_base_oversubscribe=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# This compiles the kernels. A processor that cannot share them compiles its own on first use.
RUN pylpt doctor && chmod -R a+rX /var/cache/pylpt/*

WORKDIR /data
CMD ["mpiexec", "-n", "2", "pylpt"]
