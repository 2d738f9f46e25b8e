"""What several test modules share."""

import importlib
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
YARDSTICK = ROOT.parent / "shared" / "yardstick"

both_backends = pytest.mark.parametrize("backend", ["dense", "sparse"])


def yardstick(module):
    """A module of the external collection of real problems. The test is skipped without it."""
    if not YARDSTICK.is_dir():
        pytest.skip("needs ../shared/yardstick, which is absent")
    if str(YARDSTICK) not in sys.path:
        sys.path.append(str(YARDSTICK))
    return importlib.import_module(module)
