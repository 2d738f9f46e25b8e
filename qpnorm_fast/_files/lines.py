"""A file as text, and a line as fields and numbers."""

import codecs
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterator

CHUNK = 1 << 20
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
# As in 1.5-100 or 1.5D2.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))([+-]\d+)|([+-]?(?:\d+(?:\.\d*)?|\.\d+))[dD]([+-]?\d+)")


class LineError(ValueError):
    """A fault in one line of a file."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason


def unpack(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """In chunks, so that a small file that unpacks to a huge one is refused before it fills the memory."""
    chunks, size = [], 0
    with open(path, "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            while chunk := stream.read1(CHUNK):
                chunks.append(chunk)
                if (size := size + len(chunk)) > max_bytes:
                    raise ValueError(f"{path} is too large: it unpacks to more than max_bytes, which is {max_bytes:,}")
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            line = 1 + sum(chunk.count(b"\n") for chunk in chunks)
            raise LineError(line, f"the gzip stream is cut short or damaged ({error})") from None
    return b"".join(chunks)


def lines_of(content: bytes) -> Iterator[str]:
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="backslashreplace")


def fixed_fields(line: str) -> list[str]:
    """Those that are not blank. Only this format lets a name hold spaces."""
    fields = [field for start, end in FIXED_FIELDS if (field := line[start:end].strip())]
    if [word for field in fields for word in field.split()] != line.split():
        raise ValueError("names with spaces need the fixed columns of MPS, and this line does not keep to them")
    return fields


def read_number(word: str, may_be_infinite: bool = False) -> float:
    try:
        value = float(word)
    except ValueError:
        parts = _FORTRAN.fullmatch(word)
        value = float("e".join(filter(None, parts.groups()))) if parts else math.nan
    if math.isnan(value) or "_" in word or not (may_be_infinite or math.isfinite(value)):
        raise ValueError(f"{quoted(word)} is not a {'' if may_be_infinite else 'finite '}number")
    return value


def quoted(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "…")
