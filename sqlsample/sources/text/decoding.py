"""Turns a file or a pipe, compressed or not and in any encoding, into text."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.files import STANDARD_INPUT
from sqlsample.sources.text import compression

LONGEST_ROW = 8_000_000
#: How a file is written, and what its columns hold, is judged by this much of it.
FIRST_LINES, FIRST_BYTES = 2000, 10_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def too_long(name: str, line: int | None = None) -> ArgumentError:
    place = f"{name}, line {line}" if line else name
    return ArgumentError(f"{place}: a row is longer than {LONGEST_ROW:,} bytes, which is the limit")


def newlines_in(data: bytes) -> int:
    """`count` goes byte by byte. `replace` leaps from one to the next, which is quicker on rows of
    more than 20 bytes."""
    return len(data) - len(data.replace(b"\n", b""))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for side, encoding in enumerate(("utf-16-be", "utf-16-le")):  # ASCII, two bytes each
        if len(start) > 1 and start[side:200:2].count(0) > len(start[:200]) / 4:
            return encoding if 0 not in start[1 - side : 200 : 2] else None
    return None


def _guess_encoding(data: bytes) -> str:
    """From the first bytes that are not ASCII. If neither guess fits, UTF-8 will report it."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < compression.CHUNK)
    except UnicodeDecodeError:
        # Western words have accents here and there. Other scripts have long runs of them.
        if not re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80", data):
            return "cp1252"
    return "utf-8"


class TextFile:
    """Its first lines are at hand. A pipe can then be read once, and a file any number of times."""

    def __init__(self, path: str, encoding: str | None) -> None:
        self.stream = compression.ByteStream(path)
        self.path, self.name = path, self.stream.name
        self._given = self.encoding = encoding
        self.rereadable = path != STANDARD_INPUT and os.path.isfile(path)
        rest = self.stream.chunks()
        first, size, lines = [], 0, 0
        #: Whether `head` is all of it.
        self.is_short = True
        for chunk in rest:
            first.append(chunk)
            if lines > FIRST_LINES or size > FIRST_BYTES:
                self.is_short = False
                break
            size, lines = size + len(chunk), lines + max(chunk.count(b"\n"), chunk.count(b"\r"))
        self._unread = None if self.rereadable else chain(first, rest)
        self._failure: ArgumentError | None = None
        start = first if self.is_short else first[:-1]
        try:
            self.head = "".join(self._decode(start, is_all=self.is_short))
        except ArgumentError as failure:  # plain lines need not be text
            self._failure, self.head = failure, b"".join(start).decode(errors="replace")

    @property
    def _is_wide(self) -> bool:
        return (self.encoding or "").startswith(("utf-16", "utf-32"))

    def check_text(self) -> None:
        if "\0" in self.head:
            raise ArgumentError(
                f"{self.name} is not CSV, TSV, JSON, or a Parquet or database file; "
                f"if it is text, pass its {option('encoding')}"
            )
        if self._failure:
            raise self._failure

    @property
    def is_guessed(self) -> bool:
        return self.encoding == "cp1252" and not self._given

    @property
    def is_plain(self) -> bool:
        """Whether, as far as it has been read, DuckDB can read it as it is."""
        return self.rereadable and not self.stream.compression and self.encoding in (None, "utf-8")

    def chunks(self) -> Iterator[str]:
        return self._decode(self._unread or self.stream.chunks())

    def bytes_ending_in_a_newline(self) -> Iterator[bytes]:
        """As they are, less a byte-order mark. A named or a wide encoding becomes UTF-8."""
        chunks = self._unread or self.stream.chunks()
        if self._given or self._is_wide:
            chunks = (text.encode() for text in self._decode(chunks))
        last = b"\n"
        for number, chunk in enumerate(chunks):
            if chunk := chunk if number else chunk.removeprefix(codecs.BOM_UTF8):
                yield (last := chunk)
        if not last.endswith(b"\n"):
            yield b"\n"

    def _decode(self, chunks: Iterable[bytes], *, is_all: bool = True) -> Iterator[str]:
        decoder, lines = None, 1
        for number, data in enumerate(chain(chunks, [b""] if is_all else [])):
            if number == 0:
                self.encoding = self._given or _marked_encoding(data)
            if not self.encoding and not data.isascii() and b"\0" not in data:
                self.encoding = _guess_encoding(data)
            if self.encoding and not decoder:
                decoder = codecs.getincrementaldecoder(self.encoding)()
            try:
                text = decoder.decode(data, final=not data) if decoder else data.decode("latin-1")
            except UnicodeDecodeError as error:
                line = lines + error.object[: error.start].count(b"\n")
                raise ArgumentError(
                    f"{self.name}, line {line}: byte 0x{error.object[error.start]:02x} is not "
                    f"{self.encoding}; pass the file's {option('encoding')}"
                ) from error
            lines += text.count("\n") if self._is_wide else newlines_in(data)
            if text := text if number else text.lstrip("\ufeff"):
                yield text
