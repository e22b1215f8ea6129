#!/bin/bash
# One solve on several nodes, with a few processes on each and BLAS threads within them.
# Every process holds its own copy of the compressed tensors, so this needs less memory than a
# process on each core, and sends less.
#
#     sbatch hybrid.sbatch IN.toml OUT.h5 [options of fracmpi solve]

# ---- Site settings. Make tasks per node times CPUs per task the cores of one node.
#SBATCH --job-name=fracmpi
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@120
# Ask for memory with either --mem or --mem-per-cpu: sbatch refuses a job that has both.
# module load python mpich
FRACMPI_VENV=${FRACMPI_VENV:-$HOME/fracmpi/.venv}
# pmi2 for MPICH, and for Intel MPI with I_MPI_PMI_LIBRARY; pmix for Open MPI; cray_shasta for Cray's
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
# ----

set -euo pipefail
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}  # some releases of srun do not inherit it
input=${1:?usage: sbatch hybrid.sbatch IN.toml OUT.h5}
output=${2:?usage: sbatch hybrid.sbatch IN.toml OUT.h5}

# The log then shows the MPI library and the threads, and a broken network fails at once.
srun "$FRACMPI_VENV/bin/fracmpi" doctor
srun "$FRACMPI_VENV/bin/fracmpi" solve "$input" -o "$output" --resume "${@:3}"
