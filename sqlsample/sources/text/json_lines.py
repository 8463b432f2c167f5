"""JSON Lines. A row is sampled as its line, so that no key and no spelling is lost."""

import json
import re
from collections.abc import Iterable
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.engines.names import literal
from sqlsample.sources.job import Job
from sqlsample.sources.results import ABSENT, Listed, RawJson
from sqlsample.sources.text.decoding import TextFile

_decode = json.JSONDecoder().raw_decode
_PUNCTUATION = re.compile(r"\s*[{:,]?\s*")


def is_json(file: TextFile) -> bool:
    if re.search(r"\.(jsonl|ndjson)(\.gz)?$", file.path, re.I) or re.match(
        r'\s*\{\s*["}]', file.head
    ):
        return True
    if re.match(r"\s*\[\s*\{", file.head):
        raise ArgumentError(f"{file.name} is one JSON array; save it with one object on each line")
    return False


def fields(line: str) -> dict[str, Any]:
    """Strings decoded, null as None, and every other value as it is spelled."""

    def past_punctuation(at: int) -> int:
        return next(_PUNCTUATION.finditer(line, at)).end()

    found: dict[str, Any] = {}
    at = past_punctuation(0)
    while line[at] != "}":
        key, at = _decode(line, at)
        start = past_punctuation(at)
        value, at = _decode(line, start)
        found[key] = value if value is None or isinstance(value, str) else RawJson(line[start:at])
        at = past_punctuation(at)
    return found


def first_cells(files: list[TextFile]) -> dict[str, list[str]]:
    """The keys in the first lines of the files, and their values there."""
    cells: dict[str, list[str]] = {}
    for file in files:
        lines = file.head.split("\n")[: None if file.is_short else -1][:2000]
        for number, line in enumerate(lines, 1):
            try:
                if line.strip() and not isinstance(json.loads(line), dict):
                    raise ValueError("not an object")
            except (ValueError, RecursionError) as error:
                raise ArgumentError(
                    f"{file.name}, line {number}: each line must be one JSON object"
                ) from error
            for key, value in fields(line).items() if line.strip() else ():
                cells.setdefault(key, []).append(value or "")
    return cells


def rows_sql(files: str, names: list[str], cell: str, line: str) -> str:
    pointers = [literal("/" + name.replace("~", "~0").replace("/", "~1")) for name in names]
    cells = "".join(f", json ->> {at} AS {cell.format(i)}" for i, at in enumerate(pointers))
    return f"""SELECT CASE WHEN starts_with(json, '{{') THEN json::VARCHAR
        ELSE error('each line must be one JSON object, got ' || left(json, 40)) END AS {line}{cells}
        FROM read_ndjson_objects({files}, compression = 'none', hive_partitioning = false)"""


def result(lines: Iterable[str], names: list[str], job: Job) -> Listed:
    try:
        rows = list(map(fields, lines))
    except (ValueError, RecursionError) as error:  # DuckDB's parser allows more
        raise ArgumentError(f"a sampled line is not standard JSON: {error}") from error
    names = list(dict.fromkeys([*names, *(key for row in rows for key in row)]))
    shown = [names[i] for i in job.shown(names)]
    return Listed(shown, [[row.get(name, ABSENT) for name in shown] for row in rows])
