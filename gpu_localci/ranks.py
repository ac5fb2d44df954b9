"""The ranks of an MPI job. Rank 0 runs the program, and the others serve the calls that it sends them.

So input is read, decisions are made and output is written in one place, and no rank can take another branch.
"""

import atexit
import os
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_localci.errors import InputError, LocalCIError

LONGEST_NAP = 2e-3
"""Seconds between a waiting rank's looks. MPI's own waiting would keep a core busy."""

INTERRUPTED = 130
"""The exit status, as a shell reports SIGINT."""


class _World:
    def __init__(self, mpi: Any) -> None:
        from mpi4py.util import pkl5

        self.mpi, self.all = mpi, pkl5.Intracomm(mpi.COMM_WORLD.Dup())
        self.node = mpi.COMM_WORLD.Split_type(mpi.COMM_TYPE_SHARED)
        self.in_call = False

    def meet(self) -> None:
        request, nap = self.all.Ibarrier(), 1e-5
        while not request.Test():
            time.sleep(nap)
            nap = min(1.5 * nap, LONGEST_NAP)

    def call(self, own: Callable[[], Any], function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """On rank 0. An interruption leaves `in_call` set, since the ranks are then out of step."""
        self.in_call = True
        self.meet()
        self.all.scatter([None, *((function, each) for each in arguments)])
        outcomes = self._finish(own)
        self.in_call = False
        for _, error in outcomes:
            if error is not None:
                raise error
        return [result for result, _ in outcomes]

    def _finish(self, work: Callable[[], Any]) -> list[Any]:
        outcome: tuple[Any, Any]
        try:
            outcome = work(), None
        except Exception as error:
            outcome = None, portable_error(error) if self.all.rank else error
        self.meet()
        others = self.all.gather(outcome if self.all.rank else None)
        return [outcome, *others[1:]] if others else []

    def serve(self) -> None:
        """On the other ranks, until rank 0 ends."""
        # Rank 0 gets these signals too, and needs the others alive while it saves its checkpoint.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        self.in_call = True
        try:
            while True:
                self.meet()
                if (task := self.all.scatter(None)) is None:
                    return
                function, arguments = task
                self._finish((lambda: None) if arguments is None else partial(function, *arguments))
        except BaseException:
            traceback.print_exc()
            self.all.Abort(1)

    def dismiss(self) -> None:
        if self.in_call:
            sys.stdout.flush()
            self.all.Abort(INTERRUPTED)
        self.meet()
        self.all.scatter([None] * self.all.size)


_world: _World | None = None


def portable_error(error: Exception) -> Exception:
    """The same failure for rank 0. Any but our own keeps its traceback as text."""
    assert _world is not None
    where = f"on rank {_world.all.rank}, "
    if isinstance(error, LocalCIError | MemoryError):
        return (type(error) if isinstance(error, LocalCIError) else MemoryError)(where + str(error))
    return RuntimeError(where + "".join(traceback.format_exception(error)))


def _share_cores(node: Any) -> None:
    """Ranks that may run on the same cores divide them, unless OMP_NUM_THREADS is set."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    users = Counter(core for each in node.allgather(cores) for core in each)
    if not os.environ.get("OMP_NUM_THREADS"):
        threads = max(1, int(sum(1 / users[core] for core in cores) + 1e-6))
        os.environ["OMP_NUM_THREADS"] = str(threads)
        threadpool_limits(threads)


def load_mpi() -> Any:
    """mpi4py's module, whose import starts MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"MPI cannot start ({cause}); install gpu_localci[mpi] and an MPI library") from None
    return MPI


def use_mpi() -> int:
    """Divide the calculations that follow over the ranks of this MPI job, and return their number.

    Call it at the top of a script that `mpiexec` or `srun` starts. Only rank 0 returns: the others work for it, and
    exit when it does.
    """
    global _world
    if _world is None and (mpi := load_mpi()).COMM_WORLD.size > 1:
        _world = _World(mpi)
        _share_cores(_world.node)
        if _world.all.rank:
            _world.serve()
            sys.exit(0)
        atexit.register(_world.dismiss)
    return 1 if _world is None else int(_world.all.size)


def count() -> int:
    """The ranks that are free to share work, this one included. Within a share of some work, that is 1."""
    return 1 if _world is None or _world.in_call else int(_world.all.size)


def neighbours() -> int:
    """The ranks on this machine, this one included."""
    return 1 if _world is None else int(_world.node.size)


def local_rank() -> int | None:
    """This rank's number on its machine, or None without MPI."""
    return None if _world is None else int(_world.node.rank)


def call(own: Callable[[], Any], function: Callable[..., Any], arguments: Sequence[Sequence[Any]]) -> list[Any]:
    """The results of `own()` here and, at the same time, of `function(*arguments[n])` on rank n + 1.

    `function` must be importable. An error is raised here once every rank has finished.
    """
    if not arguments:
        return [own()]
    assert _world is not None and len(arguments) < count()
    idle = [None] * (count() - 1 - len(arguments))
    return _world.call(own, function, [*arguments, *idle])[: 1 + len(arguments)]


def add_up(array: np.ndarray) -> None:
    """Add the other ranks' arrays to that of rank 0. All ranks must be in one `call` of this function."""
    assert _world is not None
    mpi = _world.mpi
    # Older libraries count elements in 32 bits.
    for part in np.array_split(array, array.size // 2**27 + 1):
        _world.all.Reduce(*((part, None) if _world.all.rank else (mpi.IN_PLACE, part)))
