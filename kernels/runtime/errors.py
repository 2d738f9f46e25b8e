"""What compiled code raises. It can carry no details, so Python finds the cause and names it."""


class MalformedError(ValueError):
    """The data has a value that cannot be used."""


class FillError(MemoryError):
    """A sparse factor would not fit in memory."""
