#!/usr/bin/env bash
# Run `mabs fit` as a batch job that goes on past its walltime. The arguments are those of the fit.
#
# On one node, with the job's own cores:
#   sbatch --cpus-per-task 16 --mem 32G fit.sbatch y.zarr -o out.zarr --alphabet binary -m 4
# On many nodes; this job then only drives the fit and submits the workers' jobs:
#   sbatch fit.sbatch y.zarr -o out.zarr --alphabet binary -m 4 --cluster cluster.yaml --profile slurm
#
#SBATCH --job-name mabs
#SBATCH --cpus-per-task 2
#SBATCH --mem 4G
#SBATCH --time 04:00:00
#SBATCH --signal B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode append

# Make `mabs` available here if it is not on the PATH that you submit with, for example:
# source ~/mabs/.venv/bin/activate

# A stage that never fits into the walltime must not queue for ever.
most_restarts=10

mabs fit "$@" --resume &
fit=$!

# SIGTERM makes the fit cancel its workers' jobs. Its checkpoints stay.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$fit"' USR1
trap 'kill -TERM "$fit"' TERM

# A signal ends `wait` before the fit has ended.
while wait "$fit"; status=$?; kill -0 "$fit" 2>/dev/null; do :; done

if ((status != 0)) && $out_of_time && ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
