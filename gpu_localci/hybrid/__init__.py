"""MP2-CCSD and TCEPA hybrids of Bochevarov, Temelso and Sherrill, J. Chem. Phys. 125, 054109 (2006)."""

from gpu_localci.hybrid.active import follow_active
from gpu_localci.hybrid.method import Hybrid

__all__ = ["Hybrid", "follow_active"]
