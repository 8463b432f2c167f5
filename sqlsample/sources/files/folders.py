"""Tells the data files of a folder or a glob from what lies beside them."""

import glob
import os
import re
from collections.abc import Iterable

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import pluralize

PARQUET_STARTS = (b"PAR1\x15", b"PAR1\x19")

_PACKED = r"(\.\d+)?(\.(gz|gzip|bz2|xz|zst|zstd|zip|lz4|snappy|deflate))?$"
_DATA = re.compile(rf"\.(parquet|pq|csv|tsv|jsonl?|ndjson){_PACKED}", re.I)
#: Documents, programs, checksums, backups and unfinished files.
_NOT_DATA = re.compile(
    r"""^(readme|licen[cs]e|changelog|notice)(\.(txt|\w+\.txt))?$|^(md5|sha\d*)sums|^~\$|~$
    |^(thumbs\.db|desktop\.ini)$|\.(md|rst|pdf|html?|png|jpe?g|py|ipynb|sh|r|ya?ml|toml|crc|md5
    |sha\d*|bak|old|orig|swp|te?mp|part|partial|crdownload|inprogress|lock)$""",
    re.I | re.VERBOSE,
)
#: JSON that describes the files beside it.
_DESCRIPTION = re.compile(
    r"(^|[._-])(manifest|meta(data)?|schema|config|state|datapackage|dataset_\w+)\.json$", re.I
)


def in_folder(folder: str) -> tuple[list[str], list[str]]:
    """Its data files at any depth, and what is left out."""
    found, left_out = _walk(folder)
    data = _data_among(found)
    if not data:
        others = f"; {describe_left_out(found + left_out)}" if found + left_out else ""
        raise ArgumentError(f"the folder {folder} has no files to read{others}")
    return _in_order(data), [*left_out, *set(found) - set(data)]


def in_glob(pattern: str, base: str) -> tuple[list[str], list[str]]:
    """As `in_folder`. The folders that it matches are read if it matches no data file."""
    matches = [os.path.normpath(path) for path in glob.glob(pattern, recursive=True)]
    found = [path for path in matches if os.path.isfile(path)]
    folders = [path for path in matches if os.path.isdir(path)]
    spells_an_ending = bool(_DATA.search(pattern))

    def is_wanted(path: str) -> bool:
        *parents, name = os.path.relpath(path, base or os.curdir).split(os.sep)
        is_typed = spells_an_ending or not _is_hidden(name)
        return is_typed and not any(_is_hidden(p) and p not in pattern for p in parents)

    data = _data_among(list(filter(is_wanted, found)))
    left_out: list[str] = []
    if not data:
        for folder in filter(is_wanted, folders):
            inside, others = _walk(folder)
            found, data, left_out = found + inside, data + inside, left_out + others
        data = _data_among(data) or [path for path in found if os.path.getsize(path)]
    if not data:
        raise ArgumentError(f"no file matches {pattern}")
    read = {parent for path in found for parent in _parents(path)}
    unread = [os.path.join(folder, "") for folder in folders if folder not in {*read, os.curdir}]
    return _in_order(data), [*left_out, *unread, *set(found) - set(data)]


def describe_left_out(paths: list[str]) -> str:
    names = _in_order(set(paths))
    # What writers leave behind is the least likely to be missed.
    names.sort(key=lambda path: _is_hidden(os.path.basename(path)))
    more = f" and {pluralize(len(names) - 8, 'other')}" if len(names) > 8 else ""
    return f"left out {', '.join(names[:8])}{more}; to sample a file that is data, name it"


def _parents(path: str) -> Iterable[str]:
    while path != (path := os.path.dirname(path)):
        yield path


def _is_hidden(name: str) -> bool:
    """As Spark's _SUCCESS and _temporary are, but not a partition such as _day=1."""
    return name.startswith(("_", ".")) and "=" not in name


def _walk(folder: str) -> tuple[list[str], list[str]]:
    """Its files, and what is hidden or no regular file. A linked folder is read once."""
    found: list[str] = []
    left_out: list[str] = []
    seen = {os.path.realpath(folder)}

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        # A folder goes before the links to it.
        for name in sorted(folders, key=lambda n: (os.path.islink(os.path.join(parent, n)), n)):
            real = os.path.realpath(path := os.path.join(parent, name))
            if _is_hidden(name) or real in seen or _is_above(real, folder):
                folders.remove(name)
                left_out += [] if real in seen else [os.path.join(path, "")]
            seen.add(real)
        for path in (os.path.join(parent, name) for name in names):
            is_wanted = os.path.isfile(path) and not os.path.basename(path).startswith(("_", "."))
            (found if is_wanted else left_out).append(path)
    return found, left_out


def _is_above(real: str, folder: str) -> bool:
    return real in _parents(os.path.realpath(folder))


def _data_among(paths: list[str]) -> list[str]:
    """Parquet files, files with the ending of a table, and others that start with the same
    header. Where there are none of those, every file that could be data."""
    names = {path: os.path.basename(path) for path in paths if os.path.getsize(path)}
    paths = [path for path, name in names.items() if not _NOT_DATA.search(name)]
    starts = {path: _first_line(path) for path in paths if not _DATA.search(path)}
    data = [p for p in paths if p not in starts or starts[p].startswith(PARQUET_STARTS)]
    if not data:
        return paths
    if any(path in starts or path.lower().endswith((".parquet", ".pq")) for path in data):
        return [path for path in data if not path.lower().endswith(".json")]
    data = [path for path in data if not _DESCRIPTION.search(names[path])] or data
    header = _first_line(min(data))
    return data + [path for path, start in starts.items() if start == header]


def _first_line(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.readline(10_000).rstrip()


def _in_order(paths: Iterable[str]) -> list[str]:
    """The same on Windows, since a seeded sample depends on it."""
    return sorted(paths, key=lambda path: path.replace(os.sep, "/"))
