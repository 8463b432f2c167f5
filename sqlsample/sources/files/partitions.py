"""The columns that folders such as year=2024 stand for."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from sqlsample.engines.quoting import literal
from sqlsample.sources.files import STANDARD_INPUT, Listing
from sqlsample.sources.options import Options

_NO_VALUE = ("", "NULL", "__HIVE_DEFAULT_PARTITION__")


def find(listing: Listing, stored: list[str], options: Options) -> dict[str, list[str | None]]:
    """For each name, each file's value. A stored column wins. A folder of the path that was typed
    is a column only if an option names it."""
    taken = {name.strip().casefold() for name in stored}
    depth, named = len(Path(listing.base).parts), options.names_used()
    by_file = []
    for path in listing.paths:
        parents = () if path == STANDARD_INPUT else Path(os.path.abspath(path)).parent.parts
        found = {}
        for level, part in enumerate(parents):
            name, _, value = map(unquote, part.partition("="))
            if name and part.count("=") == 1 and (level >= depth or name.casefold() in named):
                found[name] = value
        by_file.append(found)
    names = sorted({name for found in by_file for name in found if name.casefold() not in taken})
    return {
        name: [None if (v := found.get(name)) in _NO_VALUE else v for found in by_file]
        for name in names
    }


def by_file(values: Sequence[str | None]) -> str:
    """SQL for the value that goes with a row's file."""
    texts = ", ".join("NULL" if value is None else literal(value) for value in values)
    return f"([{texts}]::VARCHAR[])[file_index::BIGINT + 1]"
