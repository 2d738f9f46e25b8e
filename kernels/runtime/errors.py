"""What compiled code raises. Its messages are constants, so Python adds any details."""

from typing import Any

from numba import types
from numba.extending import intrinsic


class MalformedError(ValueError):
    """The data has a value or a shape that cannot be used."""


class FillError(MemoryError):
    """A sparse factor would not fit in memory."""


@intrinsic(prefer_literal=True)
def require(typing_context: Any, condition: Any, message: Any) -> Any:
    """Raise MalformedError with a literal message, unless the condition holds."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(builder.not_(args[0]), likely=False):
            context.call_conv.return_user_exc(builder, MalformedError, (message.literal_value,))
        return context.get_dummy_value()

    return types.none(types.boolean, message), codegen
