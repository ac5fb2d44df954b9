"""The flags that choose electronic states, shared by `run` and `scan`."""

from argparse import ArgumentParser, BooleanOptionalAction

from gpu_localci.cli import values


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "states". `ci_flags.keywords` and `molecule_flags.states` read it."""
    add = parser.add_argument_group("states").add_argument
    add(
        "--nroots",
        type=values.positive_integer,
        metavar="N",
        help="the lowest N states of this multiplicity, on a CASSCF averaged over them (default: 1)",
    )
    add("--wfnsym", metavar="IRREP", help="their irrep, as PySCF names it; implies --symmetry")
    add("--symmetry", action="store_true", help="use the point group, which makes a run with --local off cheaper")
    add(
        "--follow-roots",
        action=BooleanOptionalAction,
        help="keep the order of the reference states, or take the very lowest roots whatever they are made of "
        "(default: the lowest of those that belong to reference states)",
    )
