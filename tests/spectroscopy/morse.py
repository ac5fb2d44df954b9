"""Morse oscillators, whose constants and levels are known in closed form."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy import constants

HARTREE = constants.value("hartree-inverse meter relationship") / 100


@dataclass(frozen=True)
class Morse:
    """Masses in dalton, the depth in cm-1, lengths in angstrom. The formulas are in SI units, unlike the package's."""

    masses: tuple[float, float]
    depth: float
    re: float
    a: float

    def __call__(self, r):
        return -100 + self.depth / HARTREE * (1 - np.exp(-self.a * (np.asarray(r) - self.re))) ** 2

    @property
    def be(self):
        mass = constants.atomic_mass / sum(1 / mass for mass in self.masses)
        return constants.h / (8 * pi**2 * constants.c * mass * (self.re * 1e-10) ** 2) / 100

    @property
    def wexe(self):
        return self.be * (self.a * self.re) ** 2

    @property
    def we(self):
        return sqrt(4 * self.depth * self.wexe)

    @property
    def alpha_e(self):
        """Pekeris's relation."""
        return 6 * (sqrt(self.wexe * self.be**3) - self.be**2) / self.we

    @property
    def levels(self):
        v = np.arange(0.5, self.we / (2 * self.wexe))
        return self.we * v - self.wexe * v**2


HF = Morse((1.00782503223, 18.99840316273), 49380.0, 0.9168, 2.22)
H2 = Morse((1.00782503223, 1.00782503223), 38292.0, 0.7414, 1.944)
C2 = Morse((12.0, 12.0), 51700.0, 1.2425, 2.43)
I2 = Morse((126.9044719, 126.9044719), 12547.0, 2.666, 1.857)
