"""What every method offers. It minimizes ½y'Hy + g'y on a sphere or in a ball, within a subspace."""

from typing import NamedTuple, Protocol

from .._input.arguments import Array


class Point(NamedTuple):
    y: Array
    mu: float
    mirror: Array | None = None  # in the hard case, a second global minimizer


class NotConverged(Exception):
    """A method gave up. `y` is its last estimate of the minimizer, if it had one."""

    def __init__(self, y: Array | None = None) -> None:
        self.y = y


class Method(Protocol):
    name: str

    def find_global(self, boundary: bool) -> Point: ...

    def find_local(self) -> Point | None:
        """The local-nonglobal minimizer on the sphere. It is asked for after the global one."""
