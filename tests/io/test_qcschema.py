import json

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from qcelemental.models import v1, v2

from gpu_localci import MRCI
from gpu_localci.errors import InputError
from gpu_localci.io.qcschema import DEFAULT_VERSION, to_qcschema, write_qcschema


@pytest.mark.parametrize("version", range(DEFAULT_VERSION, 3))
def test_qcelemental_reads_the_result_of_a_chosen_root(tmp_path, version):
    mol = gto.M(atom="He 0 0 0; H 0 0 1.1; ghost-H 0 1 0", basis="6-31g", charge=1, verbose=0)
    ci = MRCI(mcscf.CASCI(scf.RHF(mol).run(), 3, (2, 0)), nroots=2).run()
    write_qcschema(tmp_path / "a.json", ci, 1, version=version)
    result = (v1, v2)[version - 1].AtomicResult(**json.loads((tmp_path / "a.json").read_text()))
    assert result.return_result == result.properties.return_energy == ci.e_tot[1]
    assert (result.schema_version, result.success, result.provenance.creator) == (version, True, "gpu_localci")
    molecule, inputs = result.molecule, result if version == 1 else result.input_data.specification
    assert (molecule.molecular_charge, molecule.molecular_multiplicity) == (1, 3)
    assert (list(molecule.symbols), list(molecule.real)) == (["He", "H", "H"], [True, True, False])
    np.testing.assert_allclose(molecule.geometry, mol.atom_coords(), atol=1e-8)
    assert molecule.nuclear_repulsion_energy() == pytest.approx(result.properties.nuclear_repulsion_energy)
    assert (inputs.model.method, inputs.model.basis, inputs.keywords["cas"]) == ("ci", "6-31g", [2, 3])
    assert result.extras["dipole"] == pytest.approx(ci.dipole(1))


def test_there_is_no_result_before_a_run(water):
    with pytest.raises(InputError, match="no converged wave function"):
        to_qcschema(MRCI(water))
