"""Solve an example and check the answer, or fill the cache of compiled code."""

import argparse
import sys

from . import __version__
from ._command.ahead import FEATURES, compile_ahead
from ._command.example import run_example
from .kernels.runtime.notice import notice


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m qpnorm_fast", description=__doc__)
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument(
        "--compile", nargs="*", metavar="FEATURE", help=f"compile those named, or else all, of: {', '.join(FEATURES)}"
    )
    features = parser.parse_args().compile
    for name in set(features or ()) - FEATURES.keys():
        parser.error(f"there is no feature {name!r}; choose from {', '.join(FEATURES)}")
    notice.is_due = False  # both say so themselves
    print(f"qpnorm_fast {__version__}")
    return run_example() if features is None else compile_ahead(list(dict.fromkeys(features or FEATURES)))


if __name__ == "__main__":
    sys.exit(main())
