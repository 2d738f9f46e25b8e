"""In a checkout, this stands for the folder `kernels/` beside the package. An installed folder takes its place."""

from pathlib import Path

__path__ = [str(Path(__file__).parent.parent / "kernels")]
