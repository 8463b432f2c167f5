"""JSON Lines and JSON arrays. An item is sampled as its text, so no key or spelling is lost."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.engines.quoting import literal
from sqlsample.sources import files as paths
from sqlsample.sources.options import Options
from sqlsample.sources.results import ABSENT, PythonRows, RawJson, WorkspaceRows
from sqlsample.sources.text.column_types import CELL
from sqlsample.sources.text.decoding import FIRST_LINES, LONGEST_ROW, TextFile, too_long
from sqlsample.sources.text.streaming import Feed

DEEPEST = 500
_ITEM = "sqlsample_item"
#: The column of an array's items that are no objects.
_VALUE = "value"

_decode = json.JSONDecoder().raw_decode
_PUNCTUATION = re.compile(r"\s*[{:,]?\s*")
_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"|([][{}])')


def is_array(file: TextFile) -> bool:
    if file.stream.inner_name.endswith(".json"):
        return file.head.lstrip().startswith("[")
    return bool(re.match(r'\s*\[\s*(\{\s*["}]|"[^"\n]*"\s*[,\]])', file.head))


def is_json(file: TextFile) -> bool:
    is_named = file.stream.inner_name.endswith((".jsonl", ".ndjson"))
    return is_named or is_array(file) or bool(re.match(r'\s*\{\s*["}]', file.head))


def _check_depth(text: str, place: str) -> None:
    if text.count("[") + text.count("{") > DEEPEST:
        depth = 0
        for found in _BRACKETS.finditer(text):
            depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(found[1], 0)
            if depth > DEEPEST:
                raise ArgumentError(
                    f"{place} is nested more than {DEEPEST} deep, which is the limit"
                )


def _cell(text: str, start: int) -> tuple[Any, int]:
    """A string decoded, null as None, and any other value as it is spelled, on one line."""
    value, end = _decode(text, start)
    if value is None or isinstance(value, str):
        return value, end
    return RawJson(re.sub(r"[\r\n]\s*", "", text[start:end])), end


def _past_punctuation(text: str, at: int) -> int:
    return next(_PUNCTUATION.finditer(text, at)).end()


def fields(item: str) -> dict[str, Any]:
    if not (item := item.strip()).startswith("{"):
        return {_VALUE: _cell(item, 0)[0]}
    found: dict[str, Any] = {}
    at = _past_punctuation(item, 0)
    while item[at] != "}":
        key, at = _decode(item, at)
        found[key], at = _cell(item, _past_punctuation(item, at))
        at = _past_punctuation(item, at)
    return found


def _first_of_array(file: TextFile) -> Iterator[str]:
    _check_depth(file.head, file.name)
    text, at = file.head, file.head.index("[") + 1
    while True:
        start = next(re.compile(r"\s*,?\s*").finditer(text, at)).end()
        try:
            _, at = _decode(text, start)
        except ValueError:  # its end, or as far as we have read; DuckDB reports any fault
            return
        yield text[start:at]


def _first_lines(file: TextFile) -> Iterator[str]:
    lines = file.head.split("\n")
    _refuse_a_document(file, lines)
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_ROW:
            raise too_long(file.name, number)
        if line.strip() and (file.is_short or number < len(lines)):
            _check_depth(line, f"{file.name}, line {number},")
            try:
                if not isinstance(json.loads(line), dict):
                    raise ValueError("not an object")
            except ValueError as error:
                message = f"{file.name}, line {number}: each line must be one JSON object"
                raise ArgumentError(message) from error
            yield line


def _refuse_a_document(file: TextFile, lines: list[str]) -> None:
    """One object that wraps the rows would be sampled as a single row."""
    filled = list(islice(filter(str.strip, lines), 2))
    if not filled or file.stream.inner_name.endswith((".jsonl", ".ndjson")):
        return
    wrapped = re.search(r'"([^"\\]*)"\s*:\s*\[\s*[{\[]', file.head)
    if (len(filled) == 1 and wrapped) or not filled[0].rstrip().endswith("}"):
        key = wrapped[1] if wrapped else "KEY"
        raise ArgumentError(
            f"{file.name} is one JSON document, not a list of rows; if they are its {key!r}, "
            f"take them out first, as with jq -c '.{key}[]'"
        )


class Json:
    delimiter: str | None = None
    has_lists = True

    def __init__(self, files: list[TextFile], options: Options) -> None:
        self._files, self._options = files, options
        by_key: dict[str, list[str]] = {}
        for file in files:
            items = _first_of_array(file) if is_array(file) else _first_lines(file)
            for item in islice(items, FIRST_LINES):
                for key, value in fields(item).items():
                    by_key.setdefault(key, []).append(value or "")
        self.names, self.cells = list(by_key), list(by_key.values())
        self._paths: list[tuple[str, ...]] = [(name,) for name in by_key]
        self.values = [_ITEM]

    def within(self, position: int, keys: tuple[str, ...]) -> int | None:
        cells, path = self.cells[position], self._paths[position]
        for key in keys:
            objects = [fields(c) for c in cells if isinstance(c, RawJson) and c.startswith("{")]
            spellings = [name for each in objects for name in each if name.lower() == key.lower()]
            if not spellings:
                return None
            path += (key if key in spellings else spellings[0],)
            cells = [each.get(path[-1]) or "" for each in objects]
        self.cells.append(cells)
        self._paths.append(path)
        return len(self.cells) - 1

    def _cell_sql(self, position: int) -> str:
        path = self._paths[position]
        pointer = "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in path)
        sql = f"(json ->> {literal(pointer)})"
        if path == (_VALUE,):
            return f"CASE WHEN starts_with(json, '{{') THEN {sql} ELSE json ->> '$' END"
        return sql

    def rows_sql(self, needed: set[int], feed: Feed, *, direct: bool) -> str:
        cells = "".join(f", {self._cell_sql(i)} AS {CELL.format(i)}" for i in sorted(needed))

        def select(files: list[TextFile], form: str, item: str) -> str:
            sources = [file.path for file in files]
            if not (direct and all(file.is_plain for file in files)):
                sources = [feed(_one_after_another(files))]
            return f"""SELECT {item} AS {_ITEM}{cells}
                FROM read_json_objects({paths.as_sql(sources)},
                    format = '{form}', compression = 'uncompressed', hive_partitioning = false)"""

        if not any(map(is_array, self._files)):
            failure = "error('each line must be one JSON object, got ' || left(json, 40))"
            item = f"CASE WHEN starts_with(json, '{{') THEN json::VARCHAR ELSE {failure} END"
            return select(self._files, "newline_delimited", item)
        if not all(map(is_array, self._files)):
            raise ArgumentError("the sources mix JSON arrays and JSON Lines; sample them apart")
        is_direct = direct and all(file.is_plain for file in self._files)
        runs = [self._files] if is_direct else [[file] for file in self._files]
        return " UNION ALL ".join(select(run, "array", "json::VARCHAR") for run in runs)

    def result(self, drawn: WorkspaceRows) -> PythonRows:
        rows = []
        for (item,) in drawn.named([_ITEM]):
            _check_depth(item, "a sampled line")
            try:
                rows.append(fields(item))
            except ValueError as error:  # DuckDB's parser allows more
                raise ArgumentError(f"a sampled line is not standard JSON: {error}") from error
        names = list(dict.fromkeys([*self.names, *(key for row in rows for key in row)]))
        shown = [names[i] for i in self._options.shown(names)]
        return PythonRows(shown, [[row.get(name, ABSENT) for name in shown] for row in rows])

    def notes(self, empty_rows: int) -> list[str]:
        return []


def _one_after_another(files: list[TextFile]) -> Iterator[str]:
    for file in files:
        yield from file.chunks()
        yield "\n"
