"""Solve an example and check the answer, fill the cache of compiled code, solve a file, or export a C library."""

import argparse
import sys

from . import __version__
from ._command.ahead import FEATURES, compile_ahead
from ._command.example import run_example
from ._command.export import export
from ._command.solve_file import solve_file
from ._export.targets import SYSTEMS
from ._files.reader import MAX_BYTES
from .kernels.runtime.notice import notice


def _make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m qpnorm_fast", description=__doc__)
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument(
        "--compile", nargs="*", metavar="FEATURE", help=f"compile those named, or else all, of: {', '.join(FEATURES)}"
    )
    commands = parser.add_subparsers(dest="command")
    solve = commands.add_parser("solve", help="solve an MPS or QPS file")
    solve.add_argument("file", help="in the fixed or the free format, gzipped or not")
    solve.add_argument("--json", action="store_true", help="print the status, the objective and x as JSON")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="of the solve")
    solve.add_argument("--max-bytes", type=int, default=MAX_BYTES, help="of the unpacked file (default: %(default)s)")
    library = commands.add_parser("export", help="write a C library that needs no Python")
    library.add_argument("folder", metavar="DIR", help="where to write include/, lib/ and share/")
    library.add_argument("--cpu", help="compile for this processor alone: native, or a name of LLVM's (default: all)")
    library.add_argument("--target", choices=SYSTEMS, help="the system to compile for (default: this one)")
    return parser


def main() -> int:
    parser = _make_parser()
    arguments = parser.parse_args()
    if arguments.command == "solve":
        return solve_file(arguments.file, arguments.json, arguments.time_limit, arguments.max_bytes)
    if arguments.command == "export":
        return export(arguments.folder, arguments.target, arguments.cpu)
    features = arguments.compile
    for name in set(features or ()) - FEATURES.keys():
        parser.error(f"there is no feature {name!r}; choose from {', '.join(FEATURES)}")
    notice.is_due = False  # both say so themselves
    print(f"qpnorm_fast {__version__}")
    return run_example() if features is None else compile_ahead(list(dict.fromkeys(features or FEATURES)))


if __name__ == "__main__":
    sys.exit(main())
