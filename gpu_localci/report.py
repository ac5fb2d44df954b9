"""What a run prints, and how long its stages take."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TextIO

WARNINGS, PROGRESS = 2, 3
"""PySCF's `verbose` levels from which warnings and everything else are printed."""

QUIET_SECONDS = 10.0
"""A long stage says how far it is at this interval."""


class Report:
    """Prints to `stream` according to `verbose`, and adds up the seconds of each stage."""

    def __init__(self, stream: TextIO | None = None, verbose: int = PROGRESS) -> None:
        self.stream, self.verbose = stream or sys.stdout, verbose
        self.seconds: dict[str, float] = defaultdict(float)
        self.annotate: Callable[[str], AbstractContextManager[Any]] = lambda _: nullcontext()

    def line(self, text: str = "") -> None:
        if self.verbose >= PROGRESS:
            print(text, file=self.stream, flush=True)

    def warn(self, text: str) -> None:
        if self.verbose >= WARNINGS:
            print(f"Warning: {text}", file=self.stream, flush=True)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time a stage."""
        self.line(f"{name[0].upper()}{name[1:]} ...")
        start = time.perf_counter()
        try:
            with self.annotate(name):
                yield
        finally:
            self.seconds[name] += time.perf_counter() - start

    def progress(self, total: float) -> Callable[[float], None]:
        """A function to call with each amount of work done, which now and then prints the share of `total`."""
        start = last = time.perf_counter()
        done = 0.0

        def advance(amount: float) -> None:
            nonlocal done, last
            done += amount
            if (now := time.perf_counter()) - last > QUIET_SECONDS and done < total:
                self.line(f"  {done / total:4.0%} after {now - start:.0f} s")
                last = now

        return advance
