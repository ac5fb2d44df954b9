"""The flags that write a result for other programs."""

from argparse import ArgumentParser, Namespace

from pyscf import gto

from gpu_localci import options
from gpu_localci.errors import InputError
from gpu_localci.io import qcschema
from gpu_localci.io.molden_out import check_molden_basis, write_natural_orbitals
from gpu_localci.mrci import MRCI
from gpu_localci.workflows.task import Outcome


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "for other programs"."""
    add = parser.add_argument_group("for other programs").add_argument
    add("--molden", metavar="PATH", help="write the natural orbitals of the CI's first root")
    add("--qcschema", metavar="PATH", help="write the result in QCSchema")


def check(arguments: Namespace, mol: gto.Mole, method: str) -> dict[str, str]:
    """Raise InputError for a file that this calculation cannot give. Returns the paths by flag."""
    if arguments.molden is not None:
        check_molden_basis(mol)
        if method not in options.METHODS:
            raise InputError(f"--molden needs the density of a CI method, which {method} is not; leave it out")
    if arguments.qcschema is not None:
        qcschema.check_molecule(mol)
    paths = {"--molden": arguments.molden, "--qcschema": arguments.qcschema}
    return {flag: path for flag, path in paths.items() if path is not None}


def write(arguments: Namespace, mol: gto.Mole, outcome: Outcome) -> None:
    """Write the files that were asked for."""
    if arguments.qcschema is not None:
        if isinstance(outcome.solver, MRCI):
            qcschema.write_qcschema(arguments.qcschema, outcome.solver)
        else:
            document = qcschema.atomic_result(mol, mol.spin + 1, outcome.settings, outcome.results)
            qcschema.write_document(arguments.qcschema, document)
    if arguments.molden is not None:
        write_natural_orbitals(arguments.molden, outcome.solver)


def write_failure(arguments: Namespace, message: str) -> None:
    """So that an earlier run's result cannot pass for this one's."""
    if arguments.qcschema is not None:
        qcschema.write_document(arguments.qcschema, qcschema.failed_operation(message))
