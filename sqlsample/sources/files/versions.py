"""Notices a file that changes while it is sampled."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from sqlsample.core.errors import Error


class Versions:
    """Of some files, as they are now. Sampling opens a file more than once, and has no lock."""

    _END = 4096

    def __init__(self, paths: list[str]) -> None:
        self._stats = {path: os.stat(path) for path in paths if os.path.isfile(path)}
        self._known_ends: dict[str, bytes] = {}

    def _ends(self, path: str) -> bytes:
        """Its first bytes and those before its first end, which an append leaves as they are."""
        size = self._stats[path].st_size
        with open(path, "rb") as file:
            start = file.read(min(size, self._END))
            file.seek(max(size - self._END, 0))
            return start + file.read(min(size, self._END))

    def _is_same(self, path: str) -> bool:
        before, now = self._stats[path], os.stat(path)
        if not os.path.samestat(before, now):
            return False
        if now.st_size > before.st_size and path in self._known_ends:
            return self._ends(path) == self._known_ends[path]
        return (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)

    @contextmanager
    def unchanged(self, *, may_grow: bool = False) -> Iterator[None]:
        """If one has changed by the end, that is the error, whatever else came of it."""
        self._known_ends = {path: self._ends(path) for path in self._stats if may_grow}
        try:
            yield
        except Exception:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        for path in self._stats:
            if not (os.path.isfile(path) and self._is_same(path)):
                raise Error(f"{path} changed while it was being read; try again, or sample a copy")
