"""A strict stand-in for CuPy that runs on the host.

It offers only names that CuPy has, with CuPy's parameter names; test_stand_in.py checks both. Its arrays
refuse implicit conversion and mixing with NumPy arrays. Kernel launches execute the real CUDA sources.
`machine` counts transfers, waits, launches and memory, and rejects races between streams.
"""

from tests.gpu.stand_in.machine import machine
from tests.gpu.stand_in.namespace import MODULES

__all__ = ["MODULES", "machine"]
