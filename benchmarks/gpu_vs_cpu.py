"""Runs one CAS(2,2) MRCI on the CPU and on the GPU, in both precisions, and prints a Markdown table.

Sigma is the time of one product. Speed-up and dE compare with the CPU in double precision.
"""

import argparse
import sys
import time
from pathlib import Path

from pyscf import gto, lib

import gpu_localci as gl
from gpu_localci.backend.select import select_backend
from gpu_localci.reference.build import cas_reference
from gpu_localci.report import Report

SCHEMES = {"none": None, "spheres": gl.Spheres()}


def warm_up(device: str, precision: str) -> None:
    """Compile the kernels on a tiny case, so that compilation is not timed."""
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)
    reference = cas_reference(mol, 2, 2, Report(None, 0))
    gl.MRCI(reference, frozen=0, integrals="df", device=device, precision=precision).run()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("xyz", nargs="?", default=Path(__file__).parents[1] / "examples" / "butane.xyz")
    parser.add_argument("--basis", default="cc-pvdz")
    parser.add_argument("--local", nargs="+", choices=SCHEMES, default=list(SCHEMES))
    parser.add_argument("--max-device-memory", type=float, metavar="MB")
    arguments = parser.parse_args()

    print(f"{select_backend('gpu').description}; CPU on {lib.num_threads()} threads")
    mol = gto.M(atom=str(arguments.xyz), basis=arguments.basis, verbose=0)
    print(f"{Path(arguments.xyz).stem}, {arguments.basis}, {mol.nao} functions, fitted integrals\n", flush=True)
    reference = cas_reference(mol, 2, 2, Report(None, 0))
    runs = [(device, precision) for device in ("cpu", "gpu") for precision in ("double", "mixed")]
    for run in runs:
        warm_up(*run)

    print("| Local | CSFs | Device | Precision | Integrals, s | Sigma, s | Total, s | Speed-up | dE, Eh |")
    print("|---|---|---|---|---|---|---|---|---|")
    for scheme in arguments.local:
        first = None
        for device, precision in runs:
            start = time.perf_counter()
            ci = gl.MRCI(reference, local=SCHEMES[scheme], integrals="df", device=device, precision=precision)
            ci.run(max_device_memory=arguments.max_device_memory)
            seconds = time.perf_counter() - start
            first = first or (seconds, ci.e_tot)
            print(
                f"| {scheme} | {ci.ncsf:,} | {device} | {precision} | {ci.timings['integrals']:.2f} "
                f"| {ci.timings['sigma'] / ci.iterations:.3f} | {seconds:.1f} | {first[0] / seconds:.1f} "
                f"| {ci.e_tot - first[1]:.1e} |",
                flush=True,
            )


if __name__ == "__main__":
    try:
        main()
    except gl.LocalCIError as error:
        sys.exit(str(error))
