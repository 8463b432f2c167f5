"""Unpacks a file or a pipe, and names the formats that are known but are not text."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any

from sqlsample.core.errors import ArgumentError
from sqlsample.sources.files import STANDARD_INPUT

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK = 1 << 18

_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)

_SAVE, _UNPACK = "save it as CSV", "unpack it first"
_CONVERT, _AS_A_FILE = "convert it to Parquet or CSV", "name it as a file of its own, uncompressed"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an Excel or other Office file", _SAVE),
    rb"PAR1\x15": ("a Parquet file", _AS_A_FILE),
    rb"SQLite format 3\0": ("a SQLite database", _AS_A_FILE),
    rb".{8}DUCK.{0,3}\0": ("a DuckDB database", _AS_A_FILE),
    rb"ARROW1\0|FEA1|\xff{4}.\0*.\0\0": ("an Arrow or Feather file", _CONVERT),
    rb"Obj\x01": ("an Avro file", _CONVERT),
    rb"ORC[\0-\x1f].*\0": ("an ORC file", _CONVERT),
    rb"\x89HDF": ("an HDF5 file", _CONVERT),
    rb"\x93NUMPY": ("a NumPy file", _CONVERT),
    rb"\x80[\x02-\x05][\x95\]}c(]": ("a Python pickle", _CONVERT),
    rb"<stata_dta>|\$FL[23]@|\0{12}\xc2\xea\x81\x60": ("a Stata, SPSS or SAS file", _CONVERT),
    rb"%PDF-": ("a PDF document", "export its table as CSV"),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7-Zip or RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 file", _UNPACK),
}
_ZIPPED_FORMATS = {
    "xl/": "an Excel workbook",
    "word/": "a Word document",
    "mimetype": "an OpenDocument file",
}


class _Rewound(io.RawIOBase):
    """A stream with the bytes already read from it put back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int = -1) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        return data or self._rest.read(size)


class ByteStream:
    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path
        #: These are known once the first bytes have been read.
        self.compression: str | None = None
        self.inner_name = re.sub(r"\.(gz|bz2|xz|zst|zstd)$", "", path.lower())

    def chunks(self) -> Iterator[bytes]:
        with ExitStack() as stack:
            # Not sys.stdin itself: Python cannot exit while a thread holds that one's lock.
            is_input = self.path == STANDARD_INPUT
            source = sys.stdin.fileno() if is_input else self.path
            stream: Any = stack.enter_context(open(source, "rb", closefd=not is_input))
            data = stream.read(CHUNK)
            try:
                if unpacked := self._unpacked(data, stream, stack):
                    stream, data = unpacked, unpacked.read(CHUNK)
                for pattern, (format_, remedy) in _OTHER_FORMATS.items():
                    if re.match(pattern, data[:512], re.S):
                        raise ArgumentError(f"{self.name} is {format_}; {remedy}")
                while data:
                    yield data
                    data = stream.read(CHUNK)
            except _DAMAGE as error:
                if not self.compression:
                    raise
                raise ArgumentError(
                    f"{self.name} is a damaged {self.compression} file: {error}"
                ) from error

    def _unpacked(self, start: bytes, stream: Any, stack: ExitStack) -> Any:
        for name, (mark, open_) in _COMPRESSIONS.items():
            if re.match(mark, start):
                self.compression = name
                return stack.enter_context(open_(_Rewound(start, stream)))
        if not start.startswith((b"PK\3\4", b"PK\5\6")):
            return None
        self.compression = "zip"
        if not stream.seekable():  # a zip file is read from its end
            copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(_Rewound(start, stream), copy)
            stream = copy
        archive = stack.enter_context(zipfile.ZipFile(stream))
        member = self._only_member(archive)
        self.inner_name = member.lower()
        try:
            return stack.enter_context(archive.open(member))
        except (RuntimeError, NotImplementedError) as error:
            cause = "has a password" if "password" in str(error) else "has a rare compression"
            raise ArgumentError(f"{self.name} {cause}; {_UNPACK}") from error

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.\w", n)]
        if len(names) == 1:
            return names[0]
        for start, format_ in _ZIPPED_FORMATS.items():
            if any(name.startswith(start) for name in names):
                raise ArgumentError(f"{self.name} is {format_}; {_SAVE}")
        raise ArgumentError(f"{self.name} is a zip of {len(names)} files, not of one; {_UNPACK}")
