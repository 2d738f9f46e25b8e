"""`python -m qpnorm_fast export`."""

import signal
import sys
from pathlib import Path

from .. import __version__
from .._export.library import export_library
from .._export.targets import ExportError, choose_target


def export(folder: str, system: str | None, cpu: str | None) -> int:
    """The exit code is 2 if the library could not be written."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are stopped too
    try:
        if not folder:
            raise ExportError("DIR is empty")
        target = choose_target(system, cpu)
        cpus = ", ".join(processor.cpu for processor in target.processors)
        print(f"Building for {target.triple} ({cpus}). That takes a minute or two, unless it was done before.")
        sys.stdout.flush()
        export_library(Path(folder), target, __version__)
    except (ExportError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        return 2
    finally:
        signal.signal(signal.SIGTERM, usual)
    print(f"The library is in {folder}, with an example in {Path(folder, 'share/qpnorm/example')}.")
    return 0
