#!/usr/bin/env bash
# The sweep's driver as a job of its own, so that you can log out:
#
#     sbatch examples/driver.sbatch experiment=large_networks cluster.queue=batch
#
# Activate the environment that has due-sweep first. The driver submits the workers' jobs, so
# compute nodes must be allowed to call sbatch. If it runs out of time, submit it again.
#
#SBATCH --job-name=due-sweep-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --output=due-sweep-%j.log

# The workers' jobs would inherit this job's memory settings.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU
exec due-sweep --multirun cluster=slurm "$@"
