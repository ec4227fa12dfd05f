#!/bin/bash
# The mean and the covariance of many seeds. At the time limit it queues itself again.
#
#     sbatch jobs/ensemble.slurm CONFIG.toml --seeds 1-1000 [--ranks-per-run 4] [--paired]
#
# ---- For your site: these lines, and an --account and --partition if it asks for them. ----
# A seed that is stopped begins again, so a job must be long enough for one, and better for many.
#SBATCH --job-name=pylpt-ensemble
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
# module load openmpi fftw          # those that the installation was made with
venv=${PYLPT_VENV:-$HOME/pylpt_mpi/.venv}
mpi=${PYLPT_MPI:-pmix}              # one of `srun --mpi=list`; pmi2 for MPICH
most_requeues=20
# --------------------------------------------------------------------------------------------

srun --mpi="$mpi" "$venv/bin/pylpt" ensemble "$@" --restart
status=$?

if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_requeues" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
