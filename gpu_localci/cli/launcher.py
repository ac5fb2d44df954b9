"""Whether the command was started as an MPI job."""

import os
import sys

from gpu_localci import ranks
from gpu_localci.errors import InputError

SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
"""Where Open MPI, the MPICH family and srun put the number of processes."""

RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")

SWITCH = "GPU_LOCALCI_MPI"


def join_ranks(words: list[str]) -> None:
    """Make one job of processes that were started together with the same command. Only rank 0 then returns."""
    size = next((int(os.environ[name]) for name in SIZES if os.environ.get(name, "").isdigit()), 1)
    if size < 2 or os.environ.get(SWITCH) == "0":
        return
    if next((os.environ[name] for name in RANKS if name in os.environ), "0") == "0":
        # Starting MPI waits for ever if the other processes do not run this command.
        print(f"Waiting for {size} MPI ranks; {SWITCH}=0 runs without them", file=sys.stderr, flush=True)
    try:
        world = ranks.load_mpi().COMM_WORLD
    except InputError as error:
        cause = str(error)
    else:
        if world.size > 1:
            # Different commands are separate jobs that share a launcher.
            if len(set(world.allgather((os.getcwd(), *words)))) == 1:
                ranks.use_mpi()
            return
        cause = "mpi4py's MPI library does not belong to this launcher; use its own mpiexec, or srun's --mpi"
    print(
        f"Warning: each of the {size} processes works alone, since {cause}. {SWITCH}=0 silences this.", file=sys.stderr
    )
