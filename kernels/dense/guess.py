from ..codes import STUCK
from ..guess import *
from ..runtime.compiler import *
from ..runtime.structs import *


class Penalty(Struct):
    model: Any


@allocating
def make_penalty(model):
    return Penalty(model)


@implements(patience, Penalty)
@kernel
def _p(g, warm):
    return 1 << 60


@implements(start_guess, Penalty)
@kernel
def _s(g, x):
    pass


@implements(continue_guess, Penalty)
@kernel
def _c(g, clock, hint):
    return STUCK
