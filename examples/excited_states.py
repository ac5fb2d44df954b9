"""The two lowest singlets of water, from state-averaged orbitals."""

from pyscf import gto, mcscf, scf
from pyscf.data.nist import HARTREE2EV

import gpu_localci as gl

mol = gto.M(atom="O 0 0 0; H 0 0.7572 0.5865; H 0 -0.7572 0.5865", basis="6-31g", verbose=0)
orbitals = mcscf.CASSCF(scf.RHF(mol).run(), 2, 2).fix_spin_(ss=0).state_average_([0.5, 0.5]).run()
ci = gl.MRCI(orbitals, frozen=1, nroots=2).run()
print(f"{(ci.e_tot[1] - ci.e_tot[0]) * HARTREE2EV:.2f} eV, oscillator strength {ci.oscillator_strengths()[1]:.3f}")
