#!/usr/bin/env bash
#SBATCH --job-name=gridmos-client
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=24:00:00
#SBATCH --requeue
#
# sbatch rerun.slurm ARCHIVE MODEL.nc CUBE.zarr
#
# This job holds the client and the scheduler, and submits the workers as jobs of their own.
# It replaces each as it ends, and waits up to 12 hours for the queue.
# If it is killed or requeued, the same command takes up the cube where it stopped.
# With --append, a cube that is already whole is left as it is, and only checked.
set -euo pipefail
gridmos forecast "$1" --equations "$2" --grid ndfd --out "$3" --append \
    --scheduler slurm --workers 8 --job cores=8 --job processes=2 --job memory=16GB \
    --job walltime=04:00:00 --wait-minutes 720 --log-format json --summary "$3.summary.json"
gridmos check "$3"
