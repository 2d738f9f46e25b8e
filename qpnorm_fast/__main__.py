"""Solve an example and check the answer, fill the cache of compiled code, or solve a file."""

import argparse
import sys

from . import __version__
from ._command.ahead import FEATURES, compile_ahead
from ._command.example import run_example
from ._command.solve_file import solve_file
from ._files.reader import MAX_BYTES
from .kernels.runtime.notice import notice


def _make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m qpnorm_fast", description=__doc__)
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument(
        "--compile", nargs="*", metavar="FEATURE", help=f"compile those named, or else all, of: {', '.join(FEATURES)}"
    )
    solve = parser.add_subparsers(dest="command").add_parser("solve", help="solve an MPS or QPS file")
    solve.add_argument("file", help="in the fixed or the free format, gzipped or not")
    solve.add_argument("--json", action="store_true", help="print the status, the objective and x as JSON")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="of the solve")
    solve.add_argument("--max-bytes", type=int, default=MAX_BYTES, help="of the unpacked file (default: %(default)s)")
    return parser


def main() -> int:
    parser = _make_parser()
    arguments = parser.parse_args()
    if arguments.command == "solve":
        return solve_file(arguments.file, arguments.json, arguments.time_limit, arguments.max_bytes)
    features = arguments.compile
    for name in set(features or ()) - FEATURES.keys():
        parser.error(f"there is no feature {name!r}; choose from {', '.join(FEATURES)}")
    notice.is_due = False  # both say so themselves
    print(f"qpnorm_fast {__version__}")
    return run_example() if features is None else compile_ahead(list(dict.fromkeys(features or FEATURES)))


if __name__ == "__main__":
    sys.exit(main())
