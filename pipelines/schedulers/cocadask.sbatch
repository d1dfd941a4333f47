#!/usr/bin/env bash
# Runs a config on one node, and puts itself back in the queue when time runs out:
#   sbatch cocadask.sbatch CONFIG.yaml
# cocadask sizes itself from the CPUs and the memory below, and continues where it stopped.
#SBATCH --job-name=cocadask
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u

cocadask run "${1:?Give a config}" --log-format json &
job=$!
requeue=false
trap 'requeue=true; kill -TERM "$job"' USR1
trap 'kill -TERM "$job"' TERM

# A signal ends `wait` early, so wait until the job itself has ended.
while wait "$job"; status=$?; kill -0 "$job" 2>/dev/null; do :; done
if $requeue && [ "$status" -ne 0 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
