"""Independent jobs on threads, each with serial libraries inside.

Gathers and small matrix products do not thread well by themselves, but they release the GIL.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from pyscf import lib
from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Result = TypeVar("Result")

_libraries = cache(ThreadpoolController)


def in_order(work: Callable[[Job], Result], jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    """`map(work, jobs)` on up to `workers` threads. The order is kept, so that sums repeat bit for bit."""
    if min(workers, len(jobs)) < 2:
        yield from map(work, jobs)
        return
    with _libraries().limit(limits=1, user_api="blas"):
        # OpenMP's thread count belongs to the thread that sets it.
        pool = ThreadPoolExecutor(workers, initializer=lib.num_threads, initargs=(1,))
        try:
            yield from pool.map(work, jobs)
        finally:
            pool.shutdown(cancel_futures=True)
