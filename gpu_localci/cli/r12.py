"""gpu-localci r12: the basis-set corrections for the wave function in a density exchange file."""

from argparse import Namespace
from typing import Any

from gpu_localci import options
from gpu_localci.cli import correction_flags, output_flags, values
from gpu_localci.corrections.r12 import R12
from gpu_localci.io.density.reader import read_density


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "r12",
        help="correct another program's wave function for its basis set",
        description="[2]_R12 and [2]_S from a density exchange file. For our own methods, use run --r12.",
        usage="%(prog)s FILE [options]",
        epilog="Exit status: 0 done, 2 bad input, 4 does not fit in memory.",
    )
    parser.add_argument("file", metavar="FILE", help="density exchange file")
    correction_flags.add_r12_flags(parser.add_argument_group("basis-set corrections"))
    add = parser.add_argument_group("machine").add_argument
    add("--device", type=str.lower, choices=options.DEVICES, help="where the sums run (default: auto)")
    add("--max-memory", type=values.memory, metavar="SIZE", help="MB, or such as 8GB (default: what is free)")
    add("--max-device-memory", type=values.memory, metavar="SIZE", help="the same for the GPU")
    output_flags.add_flags(parser)
    parser.set_defaults(handler=run)


def run(arguments: Namespace) -> int:
    """Errors are raised for `main` to turn into an exit status."""
    state, stream = read_density(arguments.file), output_flags.log_stream(arguments)
    output_flags.check_destination(arguments, arguments.file)
    r12 = R12(state, **correction_flags.r12_keywords(arguments), verbose=arguments.verbose, stdout=stream).run()
    results = r12.results()
    results["r12_terms"] = results.pop("terms")
    if arguments.verbose == output_flags.QUIET and arguments.json != output_flags.STDOUT:
        for name in ("e_r12", "e_singles", "e_tot"):
            if results[name] is not None:
                print(f"{name} = {results[name]:.8f}", file=stream)
    output_flags.write_json(arguments, {"file": arguments.file, "r12": r12.settings()}, results)
    return 0
