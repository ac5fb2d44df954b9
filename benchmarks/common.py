"""What the benchmark scripts share: molecules, resumable results, and Markdown tables."""

import json
import multiprocessing
import resource
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from pyscf import gto

from gpu_localci.io.output import write_atomically

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
KCAL = 627.509474
"""kcal/mol per hartree."""


def molecule(name: str, basis: str, **keywords: Any) -> gto.Mole:
    """The molecule in geometries/<name>.xyz."""
    return gto.M(atom=str(HERE / "geometries" / f"{name}.xyz"), basis=basis, verbose=0, max_memory=16000, **keywords)


class Results:
    """JSON values by name, in results/<title>.json. A script that is run again skips those it has."""

    def __init__(self, title: str) -> None:
        self._path = RESULTS / f"{title}.json"
        self.values = self._stored()

    def _stored(self) -> dict[str, Any]:
        return json.loads(self._path.read_text()) if self._path.exists() else {}

    def get(self, name: str, compute: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        # Read anew each time, so that two processes can work on different rows of one table.
        self.values |= self._stored()
        if name not in self.values:
            value = compute(*arguments, **keywords)
            self.values |= self._stored() | {name: value}
            RESULTS.mkdir(exist_ok=True)
            write_atomically(self._path, json.dumps(self.values, indent=1))
        return self.values[name]


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh interpreter, so that the peak memory it sees is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    """This process's largest resident size so far (Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
