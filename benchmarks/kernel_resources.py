"""Prints the table of kernel resources in docs/gpu.md. Needs NVRTC (the dev extra), but no GPU."""

import numpy as np
from cupy_backends.cuda.libs import nvrtc

from gpu_localci.backend.cuda.resources import ARCHITECTURES, compile_resources
from gpu_localci.backend.cuda.variants import C_TYPES, FILES, VARIANTS, Variant


def flops_per_element(variant: Variant) -> float:
    """Flops per element that a full block reads from or writes to global memory, counting no cache."""
    rows, columns = variant.rows, variant.columns
    if variant.kernel in (
        "gemm",
        "to_grid",
        "on_grid",
        "from_grid",
    ):  # a deep product, in which writing the tile does not count
        return 2 * rows * columns / (rows + columns)
    if variant.kernel == "project":  # one tile: two products; X and T packed, A read twice, T accumulated
        return 4 * rows**3 / (2 * rows**2 + 3 * rows * (rows + 1) / 2)
    if variant.kernel == "mix":  # long rows; an entry of M is counted as two elements
        return 2 * columns / (columns + 2)
    return {"unpack": 1 / 3, "pack": 2 / 3, "precondition": 2 / 3}[variant.kernel]


def main() -> None:
    compiled = {architecture: {} for architecture in ARCHITECTURES}
    for architecture, found in compiled.items():
        for file in FILES:
            for dtype in C_TYPES:
                found |= compile_resources(file, dtype, architecture)
    spilled = sum(resources.spilled for found in compiled.values() for resources in found.values())
    names = ", ".join(f"sm_{architecture}" for architecture in ARCHITECTURES)
    print(
        "NVRTC {}.{}".format(*nvrtc.getVersion()),
        f"spills {spilled} bytes in all. Registers are for {names}.\n",
    )
    print("| Kernel | Block covers | Threads | FP64 registers | FP32 registers | Shared bytes | Flops/byte |")
    print("|---|---|---|---|---|---|---|")
    for variant in VARIANTS:
        by_dtype = [[found[variant.expression(dtype)] for found in compiled.values()] for dtype in C_TYPES]
        cells = [
            variant.kernel,
            f"{variant.rows} x {variant.columns}",
            str(variant.threads),
            *(", ".join(str(resources.registers) for resources in builds) for builds in by_dtype),
            " / ".join(str(max(resources.shared for resources in builds)) for builds in by_dtype),
            " / ".join(f"{flops_per_element(variant) / np.dtype(dtype).itemsize:.3g}" for dtype in C_TYPES),
        ]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
