"""A reader for the UCI bag-of-words format, plain or gzipped.

A docword file begins with three lines: the numbers of documents, words and entries. Each later line
is an entry, `document word count`, numbered from 1. A vocabulary file has one word on each line.
"""

import codecs
import gzip
import io
import itertools
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

GZIP_MAGIC = b"\x1f\x8b"
MARKED_ENCODINGS = {  # UTF-32 comes first, as its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
HEADER = ("documents", "words", "entries")
LARGEST = np.iinfo(np.int32).max


def read_counts(path: str | Path) -> sp.csr_array:
    """Documents by words. A malformed file raises a ValueError that says where it is wrong."""
    with _open_text(path, "utf-8") as file:
        documents, words, size = _read_header(path, file)
        try:
            with warnings.catch_warnings(action="ignore"):  # about a file with no entries
                warnings.simplefilter("error", DeprecationWarning)  # or an older NumPy reads 1.5 as 1
                entries = np.loadtxt(file, np.int32, comments=None, ndmin=2)
        except ValueError:
            entries = None
    if entries is not None and not entries.size:
        entries = entries.reshape(0, 3)
    limits = (documents, words, LARGEST)
    if entries is None or entries.shape[1] != 3 or (entries < (1, 1, 0)).any() or (entries > limits).any():
        raise ValueError(_first_bad_entry(path, documents, words))
    if len(entries) != size:
        raise ValueError(f"{path}: the header promises {size} entries, but there are {len(entries)}")
    return sp.csr_array((entries[:, 2], (entries[:, 0] - 1, entries[:, 1] - 1)), (documents, words))


def read_vocabulary(path: str | Path, size: int, encoding: str = "utf-8") -> list[str]:
    """The `size` words of a vocabulary. A byte-order mark overrules `encoding`.

    A word's number is that of its line, so a blank line is an empty word, unless the whole file is evenly spaced out.
    """
    with _open_text(path, encoding) as file:
        lines = [line.strip() for line in file]
    filled = [number for number, word in enumerate(lines) if word]
    count = filled[-1] + 1 if filled else 0
    if count <= size <= len(lines):
        return lines[:size]
    if len(filled) == size and len(spacings := set(np.diff(filled))) == 1 and spacings != {1}:
        return [lines[number] for number in filled]
    blank = f", counting the blank line {lines.index('') + 1}" if len(filled) < count else ""
    raise ValueError(f"{path} has {count} words{blank}, but the counts have {size}")


@contextmanager
def _open_text(path: str | Path, encoding: str) -> Iterator[TextIO]:
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open(path, "rb"))
            if stream.peek(2).startswith(GZIP_MAGIC):
                stream = stack.enter_context(gzip.open(stream))
            head = stream.peek(4)[:4]
            encoding = next((name for name, marks in MARKED_ENCODINGS.items() if head.startswith(marks)), encoding)
            if b"\0" in head and codecs.lookup(encoding).name == "utf-8":
                raise ValueError(f"{path} is binary, or UTF-16 with no byte-order mark; save it as UTF-8")
            yield stack.enter_context(io.TextIOWrapper(stream, encoding))
    except UnicodeDecodeError as error:
        byte = error.object[error.start]
        raise ValueError(f"{path} is not {encoding} text (byte {byte:#x}); convert it, or name its encoding") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is a damaged or incomplete gzip file: {error}") from None


def _filled_lines(file: TextIO) -> Iterator[tuple[int, str]]:
    return ((number, line.strip()) for number, line in enumerate(file, 1) if not line.isspace())


def _is_count(field: str) -> bool:
    return field.isascii() and field.isdigit() and len(field) <= 10 and int(field) <= LARGEST


def _read_header(path: str | Path, file: TextIO) -> list[int]:
    header = []
    for name, (number, line) in zip(HEADER, _filled_lines(file), strict=False):
        if not _is_count(line):
            raise ValueError(f"{path}, line {number}: expected the number of {name}, not {line[:40]!r}")
        header.append(int(line))
    if len(header) < len(HEADER):
        raise ValueError(f"{path} ends before the number of {HEADER[len(header)]}")
    return header


def _first_bad_entry(path: str | Path, documents: int, words: int) -> str:
    """Read again, slowly, to name the line."""
    with _open_text(path, "utf-8") as file:
        for number, line in itertools.islice(_filled_lines(file), len(HEADER), None):
            fields = line.split()
            if len(fields) != 3 or not all(map(_is_count, fields)):
                return f"{path}, line {number}: expected the whole numbers `document word count`, not {line[:40]!r}"
            for name, field, limit in (("document", fields[0], documents), ("word", fields[1], words)):
                if not 1 <= int(field) <= limit:
                    return f"{path}, line {number}: {name} {field} is not between 1 and {limit}"
    return f"{path}: the entries cannot be read"
