#!/bin/bash
# sbatch --job-name large job.slurm run large.xyz --break-bond 2-3 --method acpf --json result.json
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=200G
#SBATCH --time=12:00:00
# A job that is pre-empted returns to the queue, and resumes from its checkpoint.
#SBATCH --requeue
# SIGTERM five minutes before the end leaves time to save the vectors.
#SBATCH --signal=TERM@300

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK"
# The checkpoint is named after the job, so that submitting it again resumes too.
srun --kill-on-bad-exit gpu-localci "$1" --checkpoint "$SLURM_JOB_NAME.h5" "${@:2}"
