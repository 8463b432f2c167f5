"""JSON Lines and JSON arrays. An item is sampled as its text, so no key or spelling is lost."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, filterfalse, islice, starmap
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.engines.quoting import literal
from sqlsample.sources import files as paths
from sqlsample.sources.files import Listing, partitions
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
# Half of a surrogate pair is valid JSON, but DuckDB refuses it. So it travels behind a mask.
_HALF_A_PAIR = re.compile(r"\\u(?i:(?=d[89ab]\w\w(?!\\ud[c-f])|(?<!\\ud[89ab]\w\w\\u)d[c-f]\w\w))")
_MASKED_HALF = re.compile(r"\\ufdd0(?=[dD][89a-fA-F])")
_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"|([][{}])')


def _is_named_as_lines(file: TextFile) -> bool:
    return file.stream.inner_name.endswith((".jsonl", ".ndjson"))


def _has_an_array_on_each_line(file: TextFile) -> bool:
    first, _, rest = file.head.lstrip().partition("\n")
    with suppress(ValueError, RecursionError):
        is_followed = rest.lstrip().startswith("[") or (rest.strip() and _is_named_as_lines(file))
        return bool(first.startswith("[") and is_followed and type(json.loads(first)) is list)
    return False


def is_array(file: TextFile) -> bool:
    if file.stream.inner_name.endswith(".json"):
        starts_as_one = file.head.lstrip().startswith("[")
    else:
        starts_as_one = bool(re.match(r'\s*\[\s*(\{\s*["}]|"[^"\n]*"\s*[,\]])', file.head))
    return starts_as_one and not _has_an_array_on_each_line(file)


def is_json(file: TextFile) -> bool:
    starts_as_json = re.match(r'\s*\{\s*["}]', file.head) or is_array(file)
    return bool(_is_named_as_lines(file) or starts_as_json or _has_an_array_on_each_line(file))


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


def _check_line(line: str, file: TextFile, number: int) -> None:
    _check_depth(line, f"{file.name}, line {number},")
    try:
        json.loads(line)
    except ValueError as error:
        raise ArgumentError(
            f"{file.name}, line {number} ({line.strip()[:60]}): not JSON "
            f"({getattr(error, 'msg', error)}); mend it, or pass {option('lines', True)}"
        ) from error


def _first_lines(file: TextFile) -> Iterator[str]:
    lines = file.head.split("\n")
    _refuse_a_document(file, lines)
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_ROW:
            raise too_long(file.name, number)
        if line.strip() and (file.is_short or number < len(lines)):
            _check_line(line, file, number)
            yield line


def _is_a_table(file: TextFile) -> bool:
    """As pandas' to_json and to_dict write one: each value is an object, or a list of cells."""
    try:
        values = list(json.loads(file.head).values())
    except (ValueError, RecursionError):  # this is only its start
        return bool(re.match(r'\s*\{\s*"[^"]*"\s*:\s*(\{\s*"\d+"|\[\s*[^\s{])', file.head))
    are_lists = all(type(v) is list and dict not in map(type, v) for v in values)
    return bool(values) and (are_lists or all(type(value) is dict for value in values))


def _refuse_a_document(file: TextFile, lines: list[str]) -> None:
    """One object that wraps the rows would be sampled as a single row."""
    filled = list(islice(filter(str.strip, lines), 2))
    if not filled or _is_named_as_lines(file) or not filled[0].lstrip().startswith("{"):
        return
    if (len(filled) == 1 or filled[0].strip() == "{") and _is_a_table(file):
        raise ArgumentError(
            f"{file.name} is one JSON document that holds a table by its columns or its index, "
            "not a list of rows; read it with pandas.read_json and sample that frame, or write it "
            "with orient='records'"
        )
    wrapped = re.search(r'"([^"\\]*)"\s*:\s*\[\s*[{\[]', file.head)
    if (len(filled) == 1 and wrapped) or not filled[0].rstrip().endswith("}"):
        key = wrapped[1] if wrapped else "KEY"
        key = "data" if re.search(r'"data"\s*:\s*\[', file.head) else key
        raise ArgumentError(
            f"{file.name} is one JSON document, not a list of rows; if they are its {key!r}, "
            f"take them out first, as with jq -c '.{key}[]'"
        )


class Json:
    delimiter: str | None = None
    has_lists = True

    def __init__(self, files: list[TextFile], listing: Listing, options: Options) -> None:
        self._files, self._options = files, options
        by_key: dict[str, list[str]] = {}
        for file in files:
            items = _first_of_array(file) if is_array(file) else _first_lines(file)
            for item in islice(items, FIRST_LINES):
                for key, value in fields(item).items():
                    by_key.setdefault(key, []).append(value or "")
        self._folders = partitions.find(listing, list(by_key), options)
        by_key |= {name: [v or "" for v in values] for name, values in self._folders.items()}
        self.names, self.cells = list(by_key), list(by_key.values())
        self._paths: list[tuple[str, ...]] = [(name,) for name in by_key]
        self.values = [_ITEM, *map(partitions.by_file, self._folders.values())]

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
        if path[0] in self._folders:
            return partitions.by_file(self._folders[path[0]])
        pointer = "".join("/" + key.replace("~", "~0").replace("/", "~1") for key in path)
        sql = f"(json ->> {literal(pointer)})"
        if path == (_VALUE,):
            return f"CASE WHEN starts_with(json, '{{') THEN {sql} ELSE json ->> '$' END"
        return sql

    def rows_sql(self, needed: set[int], feed: Feed, *, direct: bool) -> str:
        cells = "".join(f", {self._cell_sql(i)} AS {CELL.format(i)}" for i in sorted(needed))

        items = self._items_sql(feed, direct=direct and all(f.is_plain for f in self._files))
        return f"SELECT json::VARCHAR AS {_ITEM}, file_index{cells} FROM ({items})"

    def _items_sql(self, feed: Feed, *, direct: bool) -> str:
        """Each item as `json`, and the number of its file if there are partitions."""
        if len(forms := {"array" if is_array(f) else "newline_delimited" for f in self._files}) > 1:
            raise ArgumentError("the sources mix JSON arrays and JSON Lines; sample them apart")
        [form] = forms

        def select(columns: str, sources: list[str]) -> str:
            return f"""SELECT {columns} FROM read_json_objects({paths.as_sql(sources)},
                format = '{form}', compression = 'uncompressed', hive_partitioning = false)"""

        if direct:
            return select("json, file_index", [file.path for file in self._files])
        if form == "array":
            return " UNION ALL ".join(
                select(f"json, {number} AS file_index", [feed(_masked(file))])
                for number, file in enumerate(self._files)
            )
        if not self._folders:
            texts = chain.from_iterable(map(_masked, self._files))
            return select("json, 0 AS file_index", [feed(texts)])
        # All go through one pipe, each line as [its file's number in nine places, the item].
        texts = chain.from_iterable(starmap(_numbered, enumerate(self._files)))
        columns = "(json::VARCHAR)[12:-2] AS item, (json::VARCHAR)[2:10]::INT AS file_index"
        return f"SELECT item::JSON AS json, file_index FROM ({select(columns, [feed(texts)])})"

    def result(self, drawn: WorkspaceRows) -> PythonRows:
        rows = []
        for item, *folders in drawn.named([_ITEM, *self._folders]):
            _check_depth(item, "a sampled line")
            try:
                own = fields(_MASKED_HALF.sub(r"\\u", item))
            except ValueError as error:  # DuckDB's parser allows more
                raise ArgumentError(f"a sampled line is not standard JSON: {error}") from error
            rows.append(dict(zip(self._folders, folders, strict=True)) | own)
        names = list(dict.fromkeys([*self.names, *(key for row in rows for key in row)]))
        shown = [names[i] for i in self._options.shown(names)]
        return PythonRows(shown, [[row.get(name, ABSENT) for name in shown] for row in rows])

    def find_fault(self) -> None:
        for file in filterfalse(is_array, self._files):
            lines = (line for text in _in_whole_lines(file.chunks()) for line in text.split("\n"))
            for number, line in enumerate(lines, 1):
                if line.strip():
                    _check_line(line, file, number)

    def notes(self, empty_rows: int) -> list[str]:
        return []


def _in_whole_lines(chunks: Iterable[str]) -> Iterator[str]:
    """Less the last newline of each piece."""
    rest = ""
    for chunk in chunks:
        whole, newline, rest = (rest + chunk).rpartition("\n")
        if newline:
            yield whole
    yield rest


def _masked(file: TextFile) -> Iterator[str]:
    rest = ""
    for chunk in chain(file.chunks(), "\n"):
        text = rest + chunk
        end = max(text.rfind('"'), text.rfind("\n")) + 1  # which is within no escape
        text, rest = text[:end], text[end:]
        yield _HALF_A_PAIR.sub(r"\\ufdd0", text) if "\\" in text else text


def _numbered(number: int, file: TextFile) -> Iterator[str]:
    for text in _in_whole_lines(_masked(file)):
        lines = filter(None, map(str.strip, text.split("\n")))
        yield "".join(f"[{number:9},{line}]\n" for line in lines)
