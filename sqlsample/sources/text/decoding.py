"""Turns a file or a pipe, compressed or not and in any encoding, into text."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

from sqlsample.core.errors import ArgumentError

CHUNK = 1 << 18
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


class _Rewound(io.RawIOBase):
    """A stream with the bytes already read from it put back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int = -1) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        return data or self._rest.read(size)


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
        codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < CHUNK)
    except UnicodeDecodeError:
        # Western words have accents here and there. Other scripts have long runs of them.
        if not re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80", data):
            return "cp1252"
    return "utf-8"


class TextFile:
    def __init__(self, path: str, encoding: str | None) -> None:
        self.path, self.name = path, "standard input" if path == "-" else path
        self._given = self.encoding = encoding
        self.rereadable = path != "-" and os.path.isfile(path)
        self.compressed = False
        rest = self._decode()
        self.head = next(rest, "")
        following = next(rest, "")
        #: Whether `head` is all of it.
        self.is_short = not following
        self._unread = None if self.rereadable else chain([self.head, following], rest)
        if "\0" in self.head:
            raise ArgumentError(
                f"{self.name} is not CSV, TSV, JSON Lines, or a Parquet or database file; "
                "if it is text, name its --encoding"
            )

    @property
    def is_guessed(self) -> bool:
        return self.encoding == "cp1252" and not self._given

    @property
    def is_plain(self) -> bool:
        """Whether, as far as it has been read, DuckDB can read it as it is."""
        return self.rereadable and not self.compressed and self.encoding in (None, "utf-8")

    def chunks(self) -> Iterator[str]:
        return self._unread or self._decode()

    def _read(self) -> Iterator[bytes]:
        with ExitStack() as stack:
            # Not sys.stdin itself: Python cannot exit while a thread holds that one's lock.
            source = sys.stdin.fileno() if self.path == "-" else self.path
            stream: Any = stack.enter_context(open(source, "rb", closefd=self.path != "-"))
            data = stream.read(CHUNK)
            try:
                if data.startswith(b"\x1f\x8b"):
                    self.compressed = True
                    stream = gzip.GzipFile(fileobj=_Rewound(data, stream))
                    data = stream.read(CHUNK)
                while data:
                    yield data
                    data = stream.read(CHUNK)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise ArgumentError(f"{self.name} is a damaged gzip file: {error}") from error

    def _decode(self) -> Iterator[str]:
        decoder, lines = None, 1
        for number, data in enumerate(chain(self._read(), [b""])):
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
                    f"{self.encoding}; name the file's --encoding"
                ) from error
            lines += text.count("\n")
            if text := text if number else text.lstrip("\ufeff"):
                yield text
