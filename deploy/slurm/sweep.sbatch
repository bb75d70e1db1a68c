#!/bin/bash
# A sweep on one node, over as many wall times as it takes:
#   sbatch deploy/slurm/sweep.sbatch sweep.toml /shared/results.zarr
# Activate gaugecool's environment first. Options to sbatch override those below.
# Keep the wall time well above the two minutes of warning.
#SBATCH --job-name=gaugecool
#SBATCH --nodes=1
#SBATCH --cpus-per-task=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

gaugecool run "$1" --out "$2" --workers "$SLURM_CPUS_PER_TASK" &
driver=$!

# Two minutes before the wall time, SLURM warns this shell. The driver then saves its chains, and
# the job goes back into the queue. After scancel it saves them too, and the job ends.
trap 'warned=yes; kill -USR1 "$driver"' USR1
trap 'kill -TERM "$driver"' TERM
wait "$driver"
code=$?
while kill -0 "$driver" 2>/dev/null; do # a trap has cut the wait short
  wait "$driver"
  code=$?
done

if [ "$warned" ] && [ "$code" -gt 128 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
