"""A molecule on its way to another rank."""

from pyscf import gto


class PortableMolecule:
    """PySCF's own serialisation writes the atoms and the basis set as text, which it evaluates on arrival."""

    def __init__(self, mol: gto.Mole) -> None:
        self._fields = {name: value for name, value in vars(mol).items() if name != "stdout" and not callable(value)}

    def restored(self) -> gto.Mole:
        mol = gto.Mole()
        vars(mol).update(self._fields, verbose=0, output=None)
        return mol
