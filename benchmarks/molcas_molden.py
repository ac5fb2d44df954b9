"""Energies from Molden files that MOLCAS wrote, against TigerCI's.

    python benchmarks/molcas_molden.py FOLDER

The files and the energies are from the test set of TigerCI (https://github.com/EACcodes/TigerCI). They are not
part of this project, so FOLDER must hold copies under the names below.
"""

import argparse
import sys
from pathlib import Path

from gpu_localci import MRCI, read_molden

TOLERANCE = 1e-6

CASES = {
    "ammonia.molden": ({}, {"e_tot": -56.39123163}),
    "methanol_equilibrium.molden": ({"method": "acpf", "frozen": 2}, {"e_ref": -115.06982262, "e_tot": -115.41990799}),
    "methanol_dissociated.molden": ({"method": "acpf", "frozen": 2}, {"e_ref": -114.94154069, "e_tot": -115.26637556}),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder, worst = parser.parse_args().folder, 0.0
    print("| File | Energy | TigerCI / Eh | Difference / Eh |\n|---|---|---|---|")
    for name, (keywords, expected) in CASES.items():
        ci = MRCI(read_molden(folder / name, multiplicity=1, verbose=0), **keywords).run()
        for key, value in expected.items():
            difference = getattr(ci, key) - value
            worst = max(worst, abs(difference) if ci.converged else float("inf"))
            print(f"| {name} | {key} | {value:.8f} | {difference:+.1e} |")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
