"""The discrete choices of a local scheme, recorded at one geometry and held along a path.

Every threshold makes a step in the energy where something crosses it. The cure (Reynolds 1996, section IV B) is
to make the choices at each geometry first, and then to use their union at all of them.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

LINKS, CLUSTERS, RANKS = "links", "clusters", "ranks"

Table = Callable[[int | tuple[int, int], int], int]
"""From an index and the count that a threshold gives there, to the count to use."""


class Choices:
    """Each method takes what the thresholds give here, records it in `made`, and returns what to use.

    Args:
        held: Choices by name, which replace the geometry's own.
        start: Orbitals (AOs, inactive) to which the localised ones must correspond, one to one.

    Attributes:
        made: This geometry's own choices, as host arrays.
        orbitals: The localised inactive orbitals that they refer to, once those are known.
    """

    def __init__(self, held: Mapping[str, np.ndarray] | None = None, start: np.ndarray | None = None) -> None:
        self.held, self.start = held or {}, start
        self.made: dict[str, np.ndarray] = {}
        self.orbitals: np.ndarray | None = None

    def array(self, name: str, own: np.ndarray) -> np.ndarray:
        """For a choice that is made all at once."""
        self.made[name] = own.copy()
        return self.held.get(name, own).copy()

    def table(self, name: str, *shape: int) -> Table:
        """For counts, or flags, that are chosen one by one."""
        made = self.made[name] = np.zeros(shape, dtype=np.int32)

        def choose(index: int | tuple[int, int], own: int) -> int:
            made[index] = own
            return int(self.held.get(name, made)[index])

        return choose


def union(choices: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Whatever is kept at any geometry, and the largest of each count.

    LINKS is a sorted list of codes. CLUSTERS only organises the work, so the first geometry's will do.
    """
    total: dict[str, np.ndarray] = {}
    for made in choices:
        for name, own in made.items():
            if name not in total:
                total[name] = own
            elif name != CLUSTERS:
                total[name] = (np.union1d if name == LINKS else np.maximum)(total[name], own)
    return total
